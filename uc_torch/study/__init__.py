"""Spec → pieces → executor → store → statistics."""
