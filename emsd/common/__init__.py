"""What more than one of the daemon, the tools and the fleet's server use."""
