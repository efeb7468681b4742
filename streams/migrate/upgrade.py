"""Stored data of any earlier format, brought to today's by each step in turn."""

from collections.abc import Iterator

from streams.migrate import from_format_1, from_format_3
from streams.migrate.steps import BlocksOf, Plain, Step

#: The step from each format to the next. Format 3 only added to what format 2 could hold.
_STEPS = {1: from_format_1.STEP, 2: Step(), 3: from_format_3.STEP}


def _steps_from(version: int) -> list[Step]:
    return [step for start, step in _STEPS.items() if start >= version]


def sections(stored: Iterator[Plain], version: int, blocks_of: BlocksOf) -> Iterator[Plain]:
    for step in _steps_from(version):
        stored = step.sections(stored, blocks_of)
    return stored


def action(stored: Plain, version: int) -> Plain:
    for step in _steps_from(version):
        stored = step.action(stored)
    return stored


def forwarded(stored: Plain, version: int, routes: list[Plain]) -> list[Plain]:
    records = [stored]
    for step in _steps_from(version):
        records = [new for record in records for new in step.forwarded(record, routes)]
    return records
