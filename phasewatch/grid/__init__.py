"""The low-voltage grid: its elements, its matrices, and the zones and feeders that follow from them."""
