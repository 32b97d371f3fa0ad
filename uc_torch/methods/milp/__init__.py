"""The mixed-integer formulation on HiGHS: the exact reference, and the dispatch of ramp-limited fleets."""
