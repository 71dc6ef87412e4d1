"""Passes that decide who gets the water, by the programme of one step."""
