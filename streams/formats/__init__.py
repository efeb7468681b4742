"""Bytes or files to columns of readings."""
