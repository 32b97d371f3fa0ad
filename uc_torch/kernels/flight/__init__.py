"""One iteration of the guided swarm."""
