"""Run a job: from a checked config to an output folder and a run in the store."""
