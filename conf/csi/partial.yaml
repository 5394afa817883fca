mode: partial  # the transmitter knows only the covariances of the eavesdroppers' channels
outage_target: null  # the allowed probability that a promised rate is not reached, such as 0.05
