"""Job logs: from a file, through a format's table of raw cells, to the usable jobs."""
