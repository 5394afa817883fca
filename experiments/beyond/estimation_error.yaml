# @package _global_
defaults:
  - override /system: n8_k4_m4
  - override /csi: estimated

csi:
  outage_target: 0.05

report:
  title: Rate against estimation error (N = 8, K = 4, M = 4, 20 dBm)
  x: csi.user_error_db
  best: [algorithm.eavesdropper_weight, algorithm.regularisation]
  metrics: [sum_secrecy_rate, promised_sum_secrecy_rate]
  labels:
    promised_sum_secrecy_rate: Promised at 5% outage (bit/s/Hz)
  baseline: rzf

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      csi.user_error_db: range(-50,-4,5)
      algorithm.phase2: none
    variants:
      - algorithm=direct,gpi,rzf
      - >-
        algorithm=secure_rzf algorithm.eavesdropper_weight=0,0.001,0.1
        algorithm.regularisation=0.1,1,10
