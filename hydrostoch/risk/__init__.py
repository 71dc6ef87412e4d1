"""Monte Carlo reliability and outlooks."""
