"""What a report shows: which jobs form a curve, their labels, baselines and caveats."""
