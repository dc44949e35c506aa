"""What is simulated: parameters, layouts and runs, as plain values. Reads no files."""
