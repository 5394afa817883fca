# @package _global_
defaults:
  - override /system: n8_k4_m4

report:
  title: Rate against transmit power (K = 4, M = 4)
  baseline: fbl_se_max
  size: 7.16

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.antennas: 8,16
      system.power_dbm: range(-10,51,10)
    variants:
      - algorithm=gpi_printed_alpha1
      - algorithm=gpi_printed_alpha1 csi=partial csi.outage_target=null
      - algorithm=fbl_se_max,rzf,rzf_eve,zf,zf_eve,mrt
