"""What is asked of the engine: simulation, firm output, sizing and rule curves."""
