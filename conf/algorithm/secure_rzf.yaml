# Secure RZF. Written by `make conf` from fblsec.SecureRzf.
name: secure_rzf
phase2: none  # none, paper, exact
normalisation: per_user  # per_user, matrix
noise_share: 0.0  # the fraction of the power for artificial noise
eavesdropper_weight: null  # relative to a user's weight of 1; null chooses it in each draw
regularisation: 1.0  # as a multiple of K, which RZF uses

# tune=true chooses these. To change a range, write it under `tunable:`.
#   eavesdropper_weight: {low: 1.0e-08, high: 10000.0, scale: log}
#   noise_share: {low: 0, high: 0.96}
#   normalisation: {choices: [per_user, matrix]}
#   regularisation: {low: 0.001, high: 1000.0, scale: log}
