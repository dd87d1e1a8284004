"""The gateway side: meter -> interval means -> outbox -> MQTT."""
