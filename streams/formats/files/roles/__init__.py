"""Which column of a table is the time, the stream's name, the quality or a value."""
