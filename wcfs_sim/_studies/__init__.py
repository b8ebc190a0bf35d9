"""Runs: one simulation, a sweep, a comparison, a cross-validation."""
