"""What the texts of an export say about its readings: the device, channel, quantity and unit."""
