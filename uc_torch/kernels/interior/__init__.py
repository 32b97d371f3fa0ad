"""The exact dispatch under ramps, by an interior-point method that keeps the problem's structure."""
