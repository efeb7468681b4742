"""The base class of the gauging charts: a rule, with the search that designs it."""

from typing import Any, Self

from monitors.charts.base import Goal
from monitors.charts.gauging.rule import GaugeRule


class Gauged(GaugeRule, frozen=True, kw_only=True):
    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        from monitors.charts.gauging.search import search

        return search(cls, goal, pinned)
