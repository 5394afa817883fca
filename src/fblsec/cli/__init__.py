"""The command line. This is the only package that uses Hydra."""
