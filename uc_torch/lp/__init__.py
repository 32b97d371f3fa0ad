"""The mixed-integer formulation on HiGHS."""
