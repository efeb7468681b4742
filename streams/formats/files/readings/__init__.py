"""The rows of a table, or lines of messages, to readings in order of time."""
