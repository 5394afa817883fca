"""Examples of a user's own precoder, channel model and metric. They use only public names."""
