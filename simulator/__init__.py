"""Simulated grids, loads, meters and faults, and the replays and studies built on them."""
