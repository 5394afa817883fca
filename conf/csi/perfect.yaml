mode: perfect  # the transmitter knows all channels exactly
