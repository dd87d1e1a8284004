"""Grid models: the grid folder, DIgSILENT, pandapower and power-grid-model."""
