# @package _global_
defaults:
  - override /system: n8_k4_m4

report:
  title: Rate under each threat (N = 8, K = 4, M = 4)
  x: system.power_dbm
  panels: [threat]
  best: [algorithm.noise_share]
  metrics: [sum_secrecy_rate]
  limits:
    sum_secrecy_rate: [0, 56]
  size: 7.16
  gain: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      threat: paper,colluding,cancelling,worst
      system.power_dbm: range(0,41,10)
    variants:
      - algorithm=direct threat.assumed=paper
      - algorithm=direct,robust
      - algorithm=secure_rzf algorithm.noise_share=0,0.1,0.3,0.5,0.7
