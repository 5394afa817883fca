# @package _global_
defaults:
  - override /system: n8_k4_m8

report:
  title: Rate, error and leakage together from 0 to 50 dBm (N = 8, K = 4, M = 8)
  figure: together
  size: 7.16

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.power_dbm: range(0,51,10)
      algorithm.phase2: paper
    variants:
      - algorithm=joint_printed_alpha1
      - algorithm=joint_printed_alpha1 csi=partial csi.outage_target=null
      - algorithm=fbl_se_max,rzf,rzf_eve,zf,zf_eve,mrt
