# @package _global_
defaults:
  - override /system: n8_k4_m4
  - override /csi: estimated
  - override /algorithm: direct

report:
  title: The best number of pilots (N = 8, K = 4, M = 4, 20 dBm)
  x: system.blocklength
  series: [csi.pilot_power_dbm]
  best: [csi.pilots]
  metrics: [csi.pilots, sum_secrecy_rate]
  gain: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      csi.pilot_power_dbm: 0,10,20
      algorithm.phase2: none
    variants:
      - system.blocklength=50 csi.pilots=4,5,6,8,10,13
      - system.blocklength=100 csi.pilots=4,5,6,8,10,13,16,20
      - system.blocklength=200 csi.pilots=5,6,8,10,13,16,20,25,32
      - system.blocklength=400 csi.pilots=6,8,10,13,16,20,25,32,40,50
      - system.blocklength=800 csi.pilots=10,13,16,20,25,32,40,50,64,80
