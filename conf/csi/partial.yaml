mode: partial  # only the eavesdroppers' covariances are known
outage_target: null  # such as 0.05: promise a rate that fails with this probability
