"""From readings to phases: running statistics, and the estimators that read them."""
