"""Gates, SF programs and circuit files, turned into a transfer matrix, its input and its measurement."""
