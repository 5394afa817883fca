"""Jobs: their `Config`, and running a simulation, a tuning, a plan or a search into a folder."""
