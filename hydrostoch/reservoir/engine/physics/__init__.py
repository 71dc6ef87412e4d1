"""Passes that move the water of one node."""
