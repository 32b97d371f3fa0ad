"""Pricing a batch of schedules, and checking every rule."""
