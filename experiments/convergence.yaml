# @package _global_
defaults:
  - override /system: n8_k4_m4

report:
  title: Convergence of Algorithm 1 as printed (N = 8, K = 4, M = 4)
  figure: convergence
  size: 7.16

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.power_dbm: -10,0,10,20
    variants:
      - algorithm=gpi_printed
      - algorithm=gpi_printed csi=partial csi.outage_target=null
