# @package _global_
defaults:
  - override /system: n8_k4_m8

system:
  power_dbm: 33.3

report:
  title: The paper's operating point (N = 8, K = 4, M = 8, 33.3 dBm), with its thresholds dashed
  x: algorithm.phase2
  gain: false
  size: 7.16
  marks:
    sum_secrecy_rate: 40
    max_error_probability: 4.0e-11
    max_information_leakage: 4.0e-11

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm.phase2: paper,exact
    variants:
      - algorithm=joint_printed_alpha1,direct,fbl_se_max
