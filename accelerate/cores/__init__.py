"""The loops that advance time. Each serves a family of policies."""
