"""Simulated sensors and an embedded broker around the real worker."""
