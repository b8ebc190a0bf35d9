"""What can be known without simulating: verdicts, bounds and exact solutions."""
