"""A partition's stored state: its keys, its writer and its recovery."""
