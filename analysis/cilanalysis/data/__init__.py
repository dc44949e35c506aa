"""The checked Dataset: its design, its space, its labels, and selections of it."""
