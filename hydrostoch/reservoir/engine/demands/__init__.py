"""Passes that decide which water goes to each demand."""
