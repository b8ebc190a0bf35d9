"""The data structures under the cores."""
