# Find the least number of antennas that meets the requirements. Give at least one requirement.
variable: antennas
low: 1
high: 64
step: 1  # every number is tried, because more antennas do not always help
resolution: 1
least_rate: null  # the lowest acceptable sum secrecy rate, in bit/s/Hz
least_user_rate: null  # the rate that every user must get
share_of_draws: 0.95  # the fraction of draws in which that must hold; null: on average
most_error: null  # the highest acceptable error probability
most_leakage: null  # the highest acceptable information leakage
most_payload_outage: null  # the highest acceptable fraction of failed packets; needs system.payload_bits
phase2: null  # for all jobs without algorithm.phase2; null: exact, if an error or leakage is required
