"""The machinery that compiles passes and runs them over lanes. A new rule does not touch it."""
