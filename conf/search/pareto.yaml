# Search for the Pareto front of several objectives.
objectives: null  # such as [sum_secrecy_rate,power_dbm:min]; null: primary metric, error, leakage
trials: 100  # the total for the study; a search with the same name continues that study
name: null  # the study's name; null: derived from the settings
sampler: tpe  # tpe, nsga2 or random
seed: 0  # the sampler's seed
ends: true  # also try the extremes of w and leakage_weight, where much of the front lies
workers: 1  # the number of processes that run trials
least_rate: null  # a constraint: the lowest acceptable sum secrecy rate, in bit/s/Hz
least_user_rate: null  # the rate that every user must get
share_of_draws: 0.95  # the fraction of draws in which that must hold; null: on average
most_error: null  # the highest acceptable error probability
most_leakage: null  # the highest acceptable information leakage
most_payload_outage: null  # the highest acceptable fraction of failed packets; needs system.payload_bits
phase2: paper  # the Phase II that is added to an algorithm that has none
reference: null  # the hypervolume's reference point; null: zero rate, error and leakage at the caps
gap: true  # compare each point of the front with direct at its error and leakage
free_parameters: true  # also search what tune=true would choose, in the same ranges
# The parameters to vary. One that is null, or that the algorithm lacks, is skipped. Without low and
# high, a parameter has the range that the algorithm or Phase II declares.
space:
  alpha: {scale: log}
  w: {scale: logit}
  leakage_weight: {scale: log}
  init: {choices: [rzf, mrt, zf, rzf_eve, random]}
  init_seed: {low: 0, high: 999, scale: integer, only_if: {init: random}}
  linearisation: {scale: log}
  eavesdropper_weight: {scale: log}
  artificial_noise: null  # the front is that of the algorithm with the noise that it was given
  noise_share: null
