# Algorithm 2 as published (no safeguard), with an alpha that is also stable with few users.
defaults:
  - joint
  - _self_

safeguard: false
alpha: 0.1
tunable:  # tune=true chooses only alpha, which the paper leaves open
  alpha: {low: 0.001, high: 1000, scale: log}
  init: null
  linearisation: null
  artificial_noise: null
