"""One unit's cheapest legal trajectory, which the ascent and the flights both use."""
