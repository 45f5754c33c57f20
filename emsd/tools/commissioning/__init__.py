"""From an unfamiliar vehicle to a checked config: init, check --show, doctor and status."""
