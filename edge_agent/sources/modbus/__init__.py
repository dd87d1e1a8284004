"""Meters and inverters that are polled over Modbus."""
