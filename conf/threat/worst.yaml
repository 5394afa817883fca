# The eavesdroppers combine all their antennas, and also cancel the other users' streams.
colluding: true
cancelling: true
assumed: null  # the threat that the transmitter designs for; null: the true one, set above
