"""Runs cut into pieces, the workers that run them, and the folder that keeps them."""
