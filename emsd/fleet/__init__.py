"""The fleet's server: a read-only web page of what the vehicles publish over MQTT."""
