"""Metering exports of any layout, read into the clean form."""
