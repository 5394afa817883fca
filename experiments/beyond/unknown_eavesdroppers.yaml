# @package _global_
defaults:
  - override /system: n8_k4_m4
  - override /csi: partial

draws: 200

report:
  title: Promised rate at 5% outage under each threat (N = 8, K = 4, M = 4, partial CSI)
  x: system.power_dbm
  panels: [threat]
  metrics: [promised_sum_secrecy_rate]
  baseline: secure_rzf
  size: 7.16
  gain: true
  limits:
    gain: [-4, 8]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      threat: paper,colluding,cancelling,worst
      system.power_dbm: range(0,61,10)
    variants:
      - algorithm=robust,direct
      - algorithm=gpi,secure_rzf tune=true
