"""Nights of random faults and kills. Run it as `python -m benchmarks.soak`."""
