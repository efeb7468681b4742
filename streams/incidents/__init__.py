"""Incidents: an asset's alarms, grouped by the fault behind them. Nothing here does I/O or reads a clock."""
