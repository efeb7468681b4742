"""Copying MQTT into Kafka: `plain` and `sparkplug` turn payloads into readings, and `relay` carries them."""
