# @package _global_
defaults:
  - override /system: n8_k4_m4

system:
  payload_bits: 256
primary_metric: secrecy_throughput
tune: true

report:
  title: Packets of 256 bits (N = 8, K = 4, M = 4, 20 dBm)
  x: system.blocklength
  metrics: [secrecy_throughput, payload_outage]
  series: [algorithm, objective]
  panels: []
  size: 7.16
  gain: false

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system.blocklength: 20,30,40,45,50,55,60,70,80,100,140,200,400
    variants:
      - algorithm=direct objective=sum,max_min
      - algorithm=gpi,secure_rzf
