"""Choose the passes that a scheme needs, and put them in their order."""
