"""Precoding algorithms: from what the transmitter knows to a precoder."""
