"""Cumulative sums of continuous readings, for the mean and the spread."""
