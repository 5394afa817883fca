# Which alpha gives the highest rate? Any other key can join it, or take its place.
objectives: objective_value  # the run's objective: by default sum_secrecy_rate
trials: 30
phase2: none  # an algorithm with no Phase II stays without
space:
  alpha: {low: 0.01, high: 1000, scale: log}
  eavesdropper_weight: {low: 1.0e-6, high: 1.0e+4, scale: log}  # secure_rzf has this instead
