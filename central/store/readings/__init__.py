"""Stored readings: the messages that wait, and the day blocks that they are merged into."""
