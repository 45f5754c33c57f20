"""One HTML file that tells what happened in a recording, a log or a simulation."""
