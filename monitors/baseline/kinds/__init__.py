"""Tags as they are: counters, angles, states, levels and daily patterns, each turned into a plain level."""
