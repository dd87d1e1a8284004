"""How often the answers are right, on simulated grids. Run one with `python -m benchmarks.accuracy.NAME`."""
