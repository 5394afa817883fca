# FBL-SE-MAX. Written by `make conf` from fblsec.FblSeMax.
name: fbl_se_max
phase2: none  # none, paper, exact
init: rzf  # rzf, mrt, zf, rzf_eve, random, best
init_seed: 0
random_starts: 2  # the number of random starts that init=best tries
tolerance: 0.01  # stop when the precoder changes by less
max_iterations: 15
safeguard: true  # false gives the published algorithm
linearisation: 1.0  # the SINR at which Lemma 1 is tight, or current

# tune=true chooses these. To change a range, write it under `tunable:`.
#   init: {choices: [rzf, mrt, rzf_eve, best]}
#   linearisation: {low: 0.01, high: 100, scale: log}
