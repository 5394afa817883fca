# @package _global_
defaults:
  - override /system: n8_k4_m8

report:
  title: Algorithm 1 as printed at three values of alpha, with our safeguard, and direct (N = 8, M = 8)
  baseline: rzf
  size: 7.16

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.users: 2,4
      system.power_dbm: range(-10,41,10)
    variants:
      - algorithm=direct
      - algorithm=gpi
      - algorithm=gpi_printed algorithm.alpha=0.03,0.1,1
      - algorithm=rzf
