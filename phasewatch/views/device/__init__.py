"""The parts of one device's page."""
