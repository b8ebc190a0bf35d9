"""Check, bound, solve and simulate multiserver scheduling policies."""
