"""Speed, memory and search-quality measurements. Each is run as `python -m benchmarks.NAME`."""
