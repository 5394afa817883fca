# Branch and bound. Written by `make conf` from fblsec.Optimal.
name: optimal
phase2: none  # none, paper, exact
tolerance: 0.0001  # the gap to the bound, as a fraction of the rate
max_boxes: 1000  # the most boxes that are bounded for each draw
