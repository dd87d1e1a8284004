# UNTESTED: this file has never been run. The broker and central, from the same files as an install without containers:
#   /etc/mosquitto/phasewatch/   broker.pem, broker.key, ca.pem, passwords, acl; readable by uid 1883
#   /etc/phasewatch/             central.toml, devices.csv, ca.pem; readable by uid 10001
# BROKER_NAME=broker.example HTTP_TOKEN=... docker compose -f deploy/compose.yaml up -d
name: phasewatch

services:
  broker:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    user: "1883"
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["8883:8883", "8884:8884"]
    networks:
      default:
        aliases: ["${BROKER_NAME:?the name in the certificate of the broker}"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - /etc/mosquitto/phasewatch:/etc/mosquitto/phasewatch:ro

  central:
    build: { context: .., dockerfile: deploy/Dockerfile }
    restart: unless-stopped
    init: true
    depends_on: [broker]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["127.0.0.1:8000:8000"]
    environment:
      PHASEWATCH_CENTRAL_HTTP__ADDRESS: 0.0.0.0:8000
      PHASEWATCH_CENTRAL_HTTP__TOKEN: ${HTTP_TOKEN:?at least 16 characters}
    volumes:
      - /etc/phasewatch:/etc/phasewatch:ro
      - store:/var/lib/phasewatch

volumes:
  store:
