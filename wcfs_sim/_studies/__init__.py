"""The questions that users ask, each answered by some runs."""
