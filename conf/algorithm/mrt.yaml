name: mrt
phase2: none  # none, paper or exact
normalisation: per_user  # or matrix: one scale for the whole precoder
