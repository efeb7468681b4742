"""A monitor's limits. Once a stream has used them they are stored, and never worked out again."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import msgspec

from monitors.bank import Bank, Plan
from monitors.bank.policy import grade_of
from monitors.errors import ChartError
from streams.config.durations import spell
from streams.config.monitor import Monitor
from streams.config.recipe import Recipe
from streams.config.settings import Rules
from streams.errors import UserError

log = logging.getLogger("shiftwatch")

#: By grade of interval: the chart's parameters, and the ARL that was asked for.
StoredPlans = dict[int, tuple[dict[str, Any], float]]


@contextmanager
def blaming(monitor: Monitor) -> Iterator[None]:
    """Name the monitor in an error of its chart or design."""
    try:
        yield
    except ChartError as error:
        raise UserError(f"monitor {monitor.name!r}: {error}") from None


def recipe_of(monitor: Monitor, rules: Rules) -> Recipe:
    """The recipe of one of the monitors of `rules`. All partitions share it, so each design is made once."""
    files = tuple((name, rules.files[name]) for name in monitor.baseline.files)
    return _recipe(msgspec.json.encode(monitor), files)


@lru_cache(maxsize=256)
def _recipe(monitor: bytes, files: tuple[tuple[str, str], ...]) -> Recipe:
    return Recipe(msgspec.json.decode(monitor, type=Monitor), dict(files))


def new_bank(recipe: Recipe, stored: Mapping[int, tuple[dict[str, Any], float]], owner_cells: int) -> Bank:
    """An empty bank that takes its limits from `stored` where it can, and designs the rest."""

    def plan(interval: float) -> Plan:
        grade = grade_of(interval) if recipe.by_interval else 0
        with blaming(recipe.monitor):
            if grade not in stored:
                return _nearest_plan(recipe, interval)
            params, arl = stored[grade]
            return Plan(recipe.chart(params), arl)

    first = plan(1.0)
    with blaming(recipe.monitor):
        baseline = recipe.baseline(first.chart)
        if baseline.dims != (len(recipe.monitor.fields) or 1):
            raise ChartError(f"the chart takes {baseline.dims} values a reading; name as many in `fields`")
        source = plan if recipe.by_interval else first
        return Bank(source, baseline, recipe.policy, streams=0, owner_cells=owner_cells)


def _nearest_plan(recipe: Recipe, interval: float) -> Plan:
    """The plan for `interval`, or else for the nearest that has one, so that no stream's pace stops a worker.

    The search ends at one second, whose plan every config is checked for.
    """
    usable = interval
    while True:
        try:
            plan = recipe.plan(usable)
            break
        except ChartError:
            if usable == 1:
                raise
            usable = max(usable / 2, 1.0) if usable > 1 else min(usable * 2, 1.0)
    if usable != interval:
        log.warning(
            f"monitor {recipe.monitor.name!r} has no design for streams that send every {spell(interval)}; "
            f"they get that for {spell(usable)}, and {'fewer' if usable < interval else 'more'} false alarms"
        )
    return plan


def stored_plans(bank: Bank) -> StoredPlans:
    """The plans that `bank` has used."""
    return {grade: (plan.chart.params, plan.arl) for grade, plan in sorted(bank.plans.by_grade.items())}
