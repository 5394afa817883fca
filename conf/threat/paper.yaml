# Each eavesdropper listens alone, and takes the other streams as noise.
colluding: false
cancelling: false
assumed: null  # the threat that the design assumes; null: this one
