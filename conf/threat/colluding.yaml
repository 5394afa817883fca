# The eavesdroppers combine the signals of all their antennas.
colluding: true
cancelling: false
assumed: null  # the threat that the transmitter designs for; null: the true one, set above
