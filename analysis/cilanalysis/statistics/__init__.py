"""Intervals, comparisons and precision: all resampling is here."""
