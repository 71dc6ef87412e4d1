"""Published tables, recomputed from their inputs."""
