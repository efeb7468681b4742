"""Going back over what a source topic still holds: to learn from it, and to try a config on it."""
