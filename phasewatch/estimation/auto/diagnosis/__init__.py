"""What is wrong with a meter or a record, and why a meter is uncertain."""
