"""The only code that knows old bytes: pure steps from each stored format to the next."""
