"""Box and Ramirez's (1991) Cuscores, which look for a signal of a known shape."""
