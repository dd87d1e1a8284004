"""How a table is laid out: its header, and its columns of times, keys, voltages and quality flags."""
