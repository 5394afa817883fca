variable: power_dbm
low: 0
high: 60
step: 5  # of the first, coarse scan
resolution: 0.1
least_rate: null
least_user_rate: null  # of each draw's worst user
most_error: null
most_leakage: null
phase2: paper  # given to an algorithm that has none
