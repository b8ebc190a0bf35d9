"""Where jobs come from. Both engines read the same blocks."""
