# Direct. Written by `make conf` from fblsec.Direct.
name: direct
phase2: none  # none, paper, exact
init: rzf  # rzf, mrt, zf, rzf_eve, random, best
init_seed: 0
random_starts: 2  # the number of random starts that init=best tries
tolerance: 0.0001  # stop when a step gains fewer bit/s/Hz; times 10 on samples
max_iterations: 60  # for each stage of an ascent
outer_tolerance: 0.01  # stop when a round gains less in the weighted objective
max_outer_iterations: 5
alpha: 300.0  # the final sharpness of the LogSumExp
artificial_noise: false
samples: 2048  # of the uncertain links, for each draw

# tune=true chooses these. To change a range, write it under `tunable:`.
#   artificial_noise: {choices: [false, true]}
