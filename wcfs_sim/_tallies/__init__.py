"""What the engines count, and the contract that each of them meets."""
