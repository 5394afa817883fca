variable: antennas
low: 1
high: 64
step: 1  # more antennas do not always help, so every count is tried
resolution: 1
least_rate: null
least_user_rate: null  # of each draw's worst user
most_error: null
most_leakage: null
phase2: paper  # given to an algorithm that has none
