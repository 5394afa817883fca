mode: estimated
user_error_db: null  # such as -20: the error's power against the channel's; null: exact
eavesdropper_error_db: null  # likewise; 0 is partial CSI
pilots: null  # in place of user_error_db: symbols of each block, one or more for each user
pilot_power_dbm: null  # null: the transmit power
outage_target: null  # such as 0.05: promise a rate that fails with this probability
