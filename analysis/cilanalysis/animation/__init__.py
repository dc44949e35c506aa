"""Movies of one run: its stored positions with trails, or a replay with every adhesion."""
