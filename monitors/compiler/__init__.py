"""How numba is driven, so that the first run compiles quickly and later runs start quickly."""
