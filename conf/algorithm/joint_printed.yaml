# Algorithm 2 as published (no safeguard), with an alpha that is also stable with few users.
defaults:
  - joint
  - _self_

safeguard: false
alpha: 0.1
