"""Scenario files: systems and loads in TOML."""
