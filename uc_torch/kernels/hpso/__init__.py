"""One iteration of the 2003 hybrid particle swarm."""
