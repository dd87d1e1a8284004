"""Loads, supply, power flow and meters."""
