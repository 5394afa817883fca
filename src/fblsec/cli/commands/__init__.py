"""One module for each subcommand of `fblsec`."""
