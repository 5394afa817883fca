# SCA. Written by `make conf` from fblsec.Sca.
name: sca
phase2: none  # none, paper, exact
init: best  # rzf, mrt, zf, rzf_eve, random, best
init_seed: 0
random_starts: 0  # the number of random starts that init=best tries
tolerance: 0.0001  # stop once a step gains at most this, in bit/s/Hz
max_iterations: 100  # the most steps in each ascent
outer_tolerance: 0.01  # stop when a round gains less in the weighted objective
max_outer_iterations: 5
switches: 4  # how many users it tries to drop or add in each round
