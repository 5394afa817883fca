variable: blocklength
low: 10
high: 10000
step: 2  # the factor between points of the first, coarse scan
resolution: 1
least_rate: null
least_user_rate: null  # of each draw's worst user
most_error: null
most_leakage: null
phase2: paper  # given to an algorithm that has none
