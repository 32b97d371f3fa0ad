"""Schedules, and their files."""
