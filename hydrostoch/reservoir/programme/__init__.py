"""The river as named variables and constraints, for one step or for many."""
