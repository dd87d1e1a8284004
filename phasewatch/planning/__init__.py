"""What to do with known phases: which homes to move, so that an area's voltages become more balanced."""
