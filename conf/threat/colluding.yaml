# The eavesdroppers combine all their antennas.
colluding: true
cancelling: false
assumed: null  # the threat that the design assumes; null: this one
