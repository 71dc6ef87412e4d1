"""Passes that keep count of what happened."""
