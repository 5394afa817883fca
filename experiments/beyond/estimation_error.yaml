# @package _global_
defaults:
  - override /system: n8_k4_m4
  - override /csi: estimated

draws: 500

report:
  title: Rate against estimation error (N = 8, K = 4, M = 4, 20 dBm)
  x: csi.user_error_db
  best: [algorithm.regularisation]
  metrics: [promised_sum_secrecy_rate, sum_secrecy_rate]
  baseline: rzf

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      csi.user_error_db: range(-50,-4,5)
    variants:
      - algorithm=direct,gpi,rzf
      - algorithm=secure_rzf algorithm.regularisation=0.1,1,10
