name: sum
weights: null  # one for each user
