"""Flow files, study files, saved models and results."""
