"""The default estimator: under which phase do the area's other meters best predict this one? See docs/methods.md."""
