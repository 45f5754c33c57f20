"""What the daemon publishes over MQTT."""
