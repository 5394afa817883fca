# Each eavesdropper decodes alone, and treats the other users' streams as noise.
colluding: false
cancelling: false
assumed: null  # the threat that the transmitter designs for; null: the true one, set above
