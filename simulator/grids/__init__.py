"""Made-up grids, with their meters and phase mappings."""
