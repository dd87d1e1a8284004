"""Utility meters that send telegrams unasked, on a serial line or through a serial-to-TCP bridge."""
