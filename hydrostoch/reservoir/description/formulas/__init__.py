"""Values that look at the state of the river, and at its past. docs/formulas.md is their manual."""
