"""Publishing to an MQTT broker, with an outbox on disk for the messages that must wait."""
