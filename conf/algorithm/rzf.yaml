# RZF. Written by `make conf` from fblsec.Linear.
name: rzf
phase2: none  # none, paper, exact
normalisation: per_user  # per_user, matrix
noise_share: 0.0  # the fraction of the power for artificial noise

# tune=true chooses these. To change a range, write it under `tunable:`.
#   noise_share: {low: 0, high: 0.96}
#   normalisation: {choices: [per_user, matrix]}
