"""The default estimator. docs/methods.md gives the method with its equations."""
