"""From tallies to intervals and a Result."""
