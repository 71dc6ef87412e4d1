"""What happens at a given target? Runs, their measures, warnings and figures."""
