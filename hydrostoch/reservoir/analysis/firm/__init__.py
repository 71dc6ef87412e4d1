"""What is the most that given flows can carry? The search, and the bound of foresight."""
