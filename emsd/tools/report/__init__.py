"""One HTML file that shows what happened in a recording, a log or a simulation."""
