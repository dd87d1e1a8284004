"""From stored readings to running sums, and from those to the sample that the evidence is drawn from."""
