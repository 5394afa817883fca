"""Channel models and channel files: everything that yields a batch of channels."""
