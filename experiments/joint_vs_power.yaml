# @package _global_
defaults:
  - override /system: n8_k4_m8

report:
  title: Rate, error and leakage against transmit power (N = 8, K = 4, M = 8)
  baseline: fbl_se_max
  gain: [sum_secrecy_rate, max_error_probability, max_information_leakage]
  size: 7.16

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.power_dbm: range(-10,51,10)
      algorithm.phase2: paper
    variants:
      - algorithm=joint_printed_alpha1
      - algorithm=joint_printed_alpha1 csi=partial csi.outage_target=null
      - algorithm=fbl_se_max,rzf,rzf_eve,zf,zf_eve,mrt
