"""The daemon, a live simulated vehicle and a broker, run together."""
