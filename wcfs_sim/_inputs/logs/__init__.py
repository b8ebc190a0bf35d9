"""Job logs: reading, summarising and replaying them."""
