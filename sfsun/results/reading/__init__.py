"""Other people's results, read."""
