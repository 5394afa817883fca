# Robust. Written by `make conf` from fblsec.Robust.
name: robust
phase2: none  # none, paper, exact
outer_tolerance: 0.01  # stop when a round gains less in the weighted objective
max_outer_iterations: 5
samples: 2048  # of the uncertain links, for each draw
tolerance: 0.001  # stop when steps gain fewer bit/s/Hz
max_iterations: 100  # for each ascent
artificial_noise: true
