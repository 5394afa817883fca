mode: estimated  # the transmitter knows estimates of the channels
# The estimation error's power relative to the channel's, such as -20; null: none.
user_error_db: null
eavesdropper_error_db: null  # the same for the eavesdroppers; 0 equals csi=partial
pilots: null  # instead of user_error_db: pilot symbols within the blocklength, at least one per user
pilot_power_dbm: null  # null: the transmit power
outage_target: 0.05  # the allowed probability that a promised code fails; null: only the paper's mean rate
