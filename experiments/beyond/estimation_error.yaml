# @package _global_
defaults:
  - override /system: n8_k4_m4
  - override /csi: estimated

csi:
  outage_target: 0.05

report:
  title: Rate against the error of the users' estimates (N = 8, K = 4, M = 4, 20 dBm)
  x: csi.user_error_db
  best: [algorithm.eavesdropper_weight]
  metrics: [sum_secrecy_rate, promised_sum_secrecy_rate]
  baseline: rzf

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      csi.user_error_db: range(-50,-4,5)
      algorithm.phase2: none
    variants:
      - algorithm=direct,gpi,rzf
      - algorithm=secure_rzf algorithm.eavesdropper_weight=0,0.001,0.003,0.01,0.03,0.1,0.3,1
