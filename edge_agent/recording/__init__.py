"""From a meter's samples to interval means in the outbox."""
