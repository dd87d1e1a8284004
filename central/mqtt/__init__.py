"""Central's side of MQTT: the client, what it publishes, and the embedded broker."""
