# Each eavesdropper knows the other users' streams, and cancels them.
colluding: false
cancelling: true
assumed: null  # the threat that the transmitter designs for; null: the true one, set above
