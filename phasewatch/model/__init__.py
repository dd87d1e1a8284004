"""What phasewatch talks about: devices, areas, readings and results. Gateways import it, so it loads nothing."""
