"""What figures and tables show: the jobs of a results table, arranged, labelled and compared."""
