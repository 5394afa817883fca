# @package _global_
defaults:
  - override /system: n8_k4_m8

report:
  title: Rate, error and leakage against users (N = 8, M = 8, 20 dBm)
  baseline: fbl_se_max
  gain: [sum_secrecy_rate, max_error_probability, max_information_leakage]
  limits: {gain: [-4, 5]}
  size: 7.16

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.users: range(2,9)
      algorithm.phase2: paper
    variants:
      - algorithm=joint_printed
      - algorithm=joint_printed csi=partial csi.outage_target=null
      - algorithm=fbl_se_max,rzf,rzf_eve,zf,zf_eve,mrt
