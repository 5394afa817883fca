# SCA. Written by `make conf` from fblsec.Sca.
name: sca
phase2: none  # none, paper, exact
init: best  # rzf, mrt, zf, rzf_eve, random, best
init_seed: 0
random_starts: 0  # how many init=best tries
tolerance: 0.0001  # bit/s/Hz gained in a step
max_iterations: 100  # for each climb
outer_tolerance: 0.01  # stop when a round gains less in the weighted objective
max_outer_iterations: 5
switches: 4  # users it tries to drop or add, in each round
