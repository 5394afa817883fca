# The eavesdroppers collude and cancel.
colluding: true
cancelling: true
assumed: null  # the threat that the design assumes; null: this one
