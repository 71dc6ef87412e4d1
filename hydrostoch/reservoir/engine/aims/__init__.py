"""Passes that decide what each demand and target aims at."""
