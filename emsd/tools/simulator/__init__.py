"""The simulated vehicle. The daemon never imports it."""
