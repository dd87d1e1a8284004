"""The hourly job of each area: what it does, when, and where it runs."""
