# @package _global_
defaults:
  - override /system: n8_k4_m4

report:
  title: Rate against blocklength (N = 8, K = 4, M = 4, 20 dBm)
  baseline: fbl_se_max

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.blocklength: 20,50,100,200,500,1000,2000,inf
    variants:
      - algorithm=gpi_printed_alpha1
      - algorithm=gpi_printed_alpha1 csi=partial csi.outage_target=null
      - algorithm=fbl_se_max,rzf,rzf_eve,zf,zf_eve,mrt
