"""Running an algorithm on channels, scoring its precoders, and the statistics of the scores."""
