# Each eavesdropper knows the other users' streams, and takes them away.
colluding: false
cancelling: true
assumed: null  # the threat that the design assumes; null: this one
