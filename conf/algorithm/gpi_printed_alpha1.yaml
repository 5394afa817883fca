# Algorithm 1 as published, with its best alpha for four users. With two users it can oscillate.
defaults:
  - gpi_printed
  - _self_

alpha: 1
tunable:
  alpha: null
