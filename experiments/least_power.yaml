# @package _global_
defaults:
  - override /system: n8_k4_m8
  - override /plan: power

plan:
  least_rate: 40
  most_error: 4.0e-11
  most_leakage: 4.0e-11
  low: 20
  high: 50

report:
  title: The least power from 20 to 50 dBm for 40 bit/s/Hz, with error and leakage under 4e-11 (N = 8, K = 4, M = 8)
  figure: table
  x: algorithm.phase2

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm.phase2: paper,exact
    variants:
      - algorithm=joint_printed_alpha1,fbl_se_max,rzf,rzf_eve,zf,zf_eve,mrt
