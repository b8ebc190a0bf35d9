"""The fast engine. `engine.start` picks the best route for a system's policy."""
