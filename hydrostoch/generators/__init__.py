"""Models that generate synthetic flows from a record."""
