"""Taking people's verdicts to the detectors that raised the alarms."""

from itertools import islice

import msgspec

from monitors.bank import verdicts
from monitors.baseline.decider import Ruling, Verdict
from streams.formats.columns import Spans
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.stream_index import RECIPE_MARK
from streams.signals import identify

#: Lessons that a partition keeps, at 650 bytes each. An alarm and its clear have one each.
MOST_LESSONS = 4096


class Judgement(msgspec.Struct, frozen=True, omit_defaults=True):
    """A verdict on all that one chart has raised in one incident, as the control topic holds it."""

    incident: str
    monitor: str
    stream: str
    recipe: str | None
    #: None withdraws the verdict.
    verdict: Verdict | None
    alarms: int
    #: The id and the reading of the first alarm, and of the last.
    first: tuple[str, int]
    last: tuple[str, int]
    #: The verdict that this replaces, and how many alarms there were then.
    was: Verdict | None = None
    told: int = 0


class Lessons:
    """The `lesson` of each of the latest signals that had one, by the signal's id."""

    def __init__(self) -> None:
        self._kept: dict[str, bytes] = {}
        self._unsaved = 0

    def get(self, signal: str) -> bytes | None:
        return self._kept.get(signal)

    def add(self, signal: str, lesson: bytes, streams: int) -> None:
        self._kept[signal] = lesson
        self._unsaved += 1
        self.trim(streams)

    def trim(self, streams: int) -> None:
        """No more are kept than a monitor may have `streams`, so they stay within the memory cap."""
        while len(self._kept) > min(streams, MOST_LESSONS):
            del self._kept[next(iter(self._kept))]

    def save(self, *, full: bool) -> dict[str, bytes]:
        """All, or those since the last call. Adding them in their order gives the same again."""
        skipped, self._unsaved = 0 if full else max(len(self._kept) - self._unsaved, 0), 0
        return dict(islice(self._kept.items(), skipped, None))


def judge(runner: MonitorRunner, lessons: Lessons, judgements: list[Judgement]) -> None:
    """Apply those of a monitor's judgements whose streams are in this runner."""
    keys = Spans.of(
        each.stream.encode() + (b"" if each.recipe is None else RECIPE_MARK + each.recipe.encode())
        for each in judgements
    )
    alarmed = runner.ledger.alarmed
    for each, row in zip(
        judgements, runner.stream_index.rows(runner.stream_index.names.ids(keys)).tolist(), strict=True
    ):
        if row < 0:
            continue
        runner.alarm_counts.count(each.was, -each.told)
        runner.alarm_counts.count(each.verdict, each.alarms)
        if not alarmed[row]:  # it has expired since, and numbers its readings afresh
            continue
        (first, first_reading), (last, last_reading) = each.first, each.last
        ruling = Ruling(
            *(each.verdict, each.alarms, each.was, each.told, first_reading, last_reading),
            is_latest=runner.ledger.alarm_id(row) == last,
            before=lessons.get(first),
            after=lessons.get(identify("clear", last)),
        )
        verdicts.judge(runner.bank, row, ruling)
