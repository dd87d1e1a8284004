"""Meters that publish to an MQTT broker in the home."""
