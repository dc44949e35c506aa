"""Encounters of two cells among any number: finding them, describing them, and listing them."""
