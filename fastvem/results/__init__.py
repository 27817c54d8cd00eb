"""What an analysis returns, and what is derived from it."""
