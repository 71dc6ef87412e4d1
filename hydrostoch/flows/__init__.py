"""Flow records, ensembles and their statistics."""
