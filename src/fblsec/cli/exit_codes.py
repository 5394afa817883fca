"""The exit codes of the `fblsec` command. Success is 0."""

FAILED = 1  # a job failed, or the store or the system did
INVALID_INPUT = 2
INTERRUPTED = 130
