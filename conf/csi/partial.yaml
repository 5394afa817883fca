mode: partial  # the transmitter knows only the covariances of the eavesdroppers' channels
outage_target: 0.05  # the allowed probability that a promised code fails; null: only the paper's mean rate
