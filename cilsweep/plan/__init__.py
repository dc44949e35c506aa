"""What a sweep is: its keys, its points, their checks, sampling and growth."""
