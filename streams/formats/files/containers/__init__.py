"""Bytes to a table of named columns, for each format that holds one."""
