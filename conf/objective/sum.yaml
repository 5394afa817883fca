name: sum  # maximise the weighted sum of the users' rates
weights: null  # one weight for each user; null: equal weights
