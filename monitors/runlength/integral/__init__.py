"""Exact run lengths of charts with a continuous statistic, from their integral equations."""
