"""Stored results: estimates, their history, findings and checks on site."""
