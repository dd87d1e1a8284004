"""From the outbox to central, until central acknowledges."""
