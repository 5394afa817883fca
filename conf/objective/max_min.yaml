name: max_min  # the least of weight times rate
weights: null  # one for each user
