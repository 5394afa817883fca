# @package _global_
defaults:
  - override /system: n8_k4_m4
  - override /metrics: proven

draws: 400

report:
  title: The proven rate and the score (N = 8, K = 4, M = 4, 20 dBm)
  x: system.blocklength
  metrics: [proven_sum_secrecy_rate, sum_secrecy_rate]
  baseline: fbl_se_max
  gain: [proven_sum_secrecy_rate, sum_secrecy_rate]
  size: 7.16

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.blocklength: 20,50,100,200,500,1000,2000
    variants:
      - algorithm=gpi_printed_alpha1,fbl_se_max,rzf,rzf_eve,zf,zf_eve,mrt
