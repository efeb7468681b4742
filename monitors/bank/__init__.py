"""Many streams under one monitor, as arrays: `Bank.update(readings) -> events`."""

from monitors.bank.bank import Bank, Saved
from monitors.bank.events import Event
from monitors.bank.policy import Plan, Policy

__all__ = ["Bank", "Event", "Plan", "Policy", "Saved"]
