# @package _global_
defaults:
  - override /system: n8_k4_m4
  - override /csi: estimated
  - override /algorithm: direct

draws: 100

report:
  title: The best number of pilots (N = 8, K = 4, M = 4, 20 dBm)
  x: system.blocklength
  series: [csi.pilot_power_dbm]
  best: [csi.pilots]
  metrics: [csi.pilots, promised_sum_secrecy_rate]
  gain: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      csi.pilot_power_dbm: 0,10,20
    variants:
      - system.blocklength=50 csi.pilots=4,6,8,11
      - system.blocklength=100 csi.pilots=4,6,8,11,16,23
      - system.blocklength=200 csi.pilots=4,6,8,11,16,23,32,45
      - system.blocklength=400 csi.pilots=6,8,11,16,23,32,45,64
      - system.blocklength=800 csi.pilots=8,11,16,23,32,45,64,90,128
