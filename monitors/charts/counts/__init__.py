"""Cumulative sums of counts, and of the gaps between rare events."""
