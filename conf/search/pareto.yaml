objectives: null  # null: rate, error and leakage; or as [sum_secrecy_rate,power_dbm:min]
trials: 100  # the total of the study; the same name continues it
name: null  # null: made from the problem
sampler: tpe  # tpe, nsga2 or random
seed: 0  # of the sampler
ends: true  # seek out the ends of w and leakage_weight, where much of the front lies
workers: 1
least_rate: null  # requirements, taken as constraints
least_user_rate: null  # of each draw's worst user
most_error: null
most_leakage: null
phase2: paper  # given to an algorithm that has none
reference: null  # of the hypervolume; null: no rate, and the caps
gap: true  # compare each point of the front with direct at its levels
space:  # what an algorithm lacks is left out; null leaves out a parameter
  alpha: {low: 0.5, high: 500, scale: log}
  w: {low: 1.0e-4, high: 0.995, scale: logit}
  leakage_weight: {low: 0.01, high: 100, scale: log}
  init: {choices: [rzf, mrt, zf, rzf_eve, random]}
  init_seed: {low: 0, high: 999, scale: integer, only_if: {init: random}}
  linearisation: {low: 0.1, high: 100, scale: log}
  eavesdropper_weight: {low: 1.0e-6, high: 1.0e+4, scale: log}
