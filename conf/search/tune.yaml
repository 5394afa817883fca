# Find the alpha that gives the highest rate. Other keys can be searched with it, or instead of it.
objectives: primary_metric  # by default the job's rate; under an outage target, the promised rate
trials: 30
phase2: none  # do not add a Phase II to an algorithm that has none
space:
  alpha: {low: 0.01, high: 1000, scale: log}
  eavesdropper_weight: {low: 1.0e-6, high: 1.0e+4, scale: log}  # for secure_rzf, which has no alpha
