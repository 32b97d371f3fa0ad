"""`solve`: its chunks of work, its clock and its results."""
