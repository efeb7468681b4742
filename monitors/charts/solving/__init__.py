"""What works on any chart: its run length, exact or simulated, and the search for its limit."""
