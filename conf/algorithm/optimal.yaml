# Branch and bound. Written by `make conf` from fblsec.Optimal.
name: optimal
phase2: none  # none, paper, exact
tolerance: 0.0001  # the gap, as a share of the rate
max_boxes: 1000  # bounded for each draw
