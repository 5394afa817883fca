# Only what the paper has: alpha, w and the start. The front is then close to a curve.
defaults:
  - pareto
  - _self_

space:
  leakage_weight: null
  linearisation: null
