"""The daemon's config: validated by a child process, passed on as plain data, and cached."""
