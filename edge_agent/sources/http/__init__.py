"""Meters and home automation systems that are polled over HTTP."""
