"""The central agent: MQTT -> store -> statistics -> hourly estimates -> MQTT, HTTP and the web page."""
