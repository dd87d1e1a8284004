"""From the evidence on single links to named phases with a probability, and to the checks that would add most."""
