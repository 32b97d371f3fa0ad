"""A long horizon, solved in overlapping windows."""
