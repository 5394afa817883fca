# Algorithm 2. Written by `make conf` from fblsec.Joint.
name: joint
phase2: paper  # none, paper, exact
init: rzf  # rzf, mrt, zf, rzf_eve, random, best
init_seed: 0
random_starts: 2  # the number of random starts that init=best tries
tolerance: 0.01  # stop when the precoder changes by less
max_iterations: 15
safeguard: true  # false gives the published algorithm
linearisation: 1.0  # the SINR at which Lemma 1 is tight, or current
alpha: 10.0  # the sharpness of the LogSumExp over eavesdroppers
artificial_noise: false
outer_tolerance: 0.01  # stop when a round gains less in the weighted objective
max_outer_iterations: 5

# tune=true chooses these. To change a range, write it under `tunable:`.
#   alpha: {low: 0.001, high: 1000, scale: log}
#   init: {choices: [rzf, mrt, rzf_eve, best]}
#   linearisation: {low: 0.01, high: 100, scale: log}
#   artificial_noise: {choices: [false, true]}
