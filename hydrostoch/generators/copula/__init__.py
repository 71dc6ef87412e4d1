"""The default generator: the record's own monthly distributions, on a Gaussian score."""
