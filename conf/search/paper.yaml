# Vary only the paper's parameters: alpha, w and the initial precoder.
# The Pareto front is then close to a curve.
defaults:
  - pareto
  - _self_

free_parameters: false
space:
  leakage_weight: null
  linearisation: null
