"""Passes that share a joint power target among the plants."""
