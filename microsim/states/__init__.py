"""State models in continuous time, and their two engines."""
