"""Pricing the units of a batch of schedules, and checking their own rules."""
