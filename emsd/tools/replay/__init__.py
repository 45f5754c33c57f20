"""The core, run offline over logs and recordings."""
