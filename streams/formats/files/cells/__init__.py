"""What a cell or a column's name says: a number, a time, a zone, a unit."""
