"""Streams' latest points, kept for plots: in memory under one cap, and in the plots topic."""
