name: max_min  # maximise the smallest weighted rate of any user
weights: null  # one weight for each user; null: equal weights
