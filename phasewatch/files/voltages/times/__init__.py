"""Time stamps, and the instants that they stand for."""
