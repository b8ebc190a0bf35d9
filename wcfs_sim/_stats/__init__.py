"""From what engines count to estimates with error bars."""
