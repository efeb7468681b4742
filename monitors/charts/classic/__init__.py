"""The shop floor's charts: Shewhart's, with their pairs, attributes and run rules, and the EWMA."""
