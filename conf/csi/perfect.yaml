mode: perfect
