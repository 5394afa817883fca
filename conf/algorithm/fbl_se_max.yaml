# Algorithm 1 without the eavesdropper terms.
name: fbl_se_max
phase2: none  # none, paper or exact
init: rzf  # rzf, mrt, zf, rzf_eve, random, or best of them all
init_seed: 0
random_starts: 2  # how many init=best tries
safeguard: true  # false is the algorithm as printed
linearisation: 1  # the SINR at which Lemma 1 is tight, or current
tolerance: 0.01
max_iterations: 15
