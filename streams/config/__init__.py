"""The TOML config: its tables, how it is read, and what a monitor's settings come to."""
