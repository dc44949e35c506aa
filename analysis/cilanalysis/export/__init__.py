"""Writing results in formats that other programs read, a piece at a time."""
