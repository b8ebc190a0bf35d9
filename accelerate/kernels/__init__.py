"""Built-in policies written again in Cython, for the event core."""
