"""Many streams under one monitor, as arrays: `Bank.update(readings) -> events`."""

from monitors.bank.bank import Bank
from monitors.bank.events import Event
from monitors.bank.policy import Plan, Policy
from monitors.bank.schema import Saved
from monitors.bank.view import BankView

__all__ = ["Bank", "BankView", "Event", "Plan", "Policy", "Saved"]
