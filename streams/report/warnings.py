"""What a report's reader must know before trusting it. It stands at the top, with or without scripts."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streams.report.content import ReportFindings
from streams.signals import timestamp
from streams.views.doubts import MOVED
from streams.views.models import ChartName
from streams.wording import counted

#: The notes of a file's reader that say that something was lost or may be misread.
_ALARMING = re.compile(
    r"no values|not read|newest row|there is no column|left out|several units|is not one zone"
)
_REASONS = {
    "missing": "their cells were blank",
    "not_a_number": "they were not numbers",
    "no_value": "they were codes for “no value”",
    "duplicate": "they repeated earlier ones",
    "incomplete_vector": "some of their fields were missing",
    "too_many_streams": "there were too many streams",
    "out_of_range": "they were too large to be real",
}


class Mention(NamedTuple):
    """A stream that a warning names, with words and a time to follow the name."""

    name: ChartName
    words: str = ""
    time: str | None = None


class Caveat(NamedTuple):
    text: str
    streams: Sequence[Mention] = ()


def is_alarming(note: str) -> bool:
    return bool(_ALARMING.search(note))


def caveats(findings: ReportFindings, notes: Sequence[str]) -> list[Caveat]:
    """The gravest first."""
    found = [*_of_time(findings), *_of_streams(findings)]
    found += [Caveat(note) for note in dict.fromkeys(notes) if is_alarming(note)]
    told = " ".join(notes)
    for reason, count in (+findings.recording.pipeline.tally.rejected).items():
        if f"{count:,} {reason}" not in told:
            why = _REASONS.get(reason, f"of the reason “{reason.replace('_', ' ')}”")
            found.append(Caveat(f"{counted(count, 'reading')} could not be charted, because {why}"))
    return found


def _of_time(findings: ReportFindings) -> Iterator[Caveat]:
    tally = findings.recording.pipeline.tally
    for name, runner in findings.runners.items():
        if (steps := tally.steps_back[name]) > runner.bank.view.count.sum() / 2:
            yield Caveat(
                "Time runs backwards in this input. It was charted in that order, so a rise is reported as "
                "“down”, and the baseline is its end. Reverse the rows, and make the report again"
            )
            return
        if steps:
            yield Caveat(
                f"Time stepped back {counted(steps, 'time')}. Readings were charted in the order read"
            )
            return


def _of_streams(findings: ReportFindings) -> Iterator[Caveat]:
    charts = findings.charts
    moved = [name for name, chart in charts.items() if any(each.startswith(MOVED) for each in chart.doubts)]
    if moved:
        listed = [ChartName(line.monitor, line.stream, line.recipe) for line in findings.lines]
        yield Caveat(
            f"{counted(len(moved), 'stream')} moved while the baseline was learned, so a fault may have "
            "been taken for normal. Learn from a steady stretch, for example with a smaller --learn",
            [Mention(name) for name in listed if name in moved],
        )
    if findings.stops:
        yield Caveat(
            f"{counted(len(findings.stops), 'stream')} stopped before the end, and then went unwatched",
            [
                Mention(
                    ChartName("", stream, None),
                    *(
                        ("at", timestamp(stop.time))
                        if stop.time
                        else (f"after reading {stop.reading:,}", None)
                    ),
                )
                for stream, stop in findings.stops.items()
            ],
        )
    views = [standing.survey.view for standing in findings.standings.values()]
    if count := sum(int(((view.exposure == 0) & ((view.count > 0) | ~view.idle)).sum()) for view in views):
        yield Caveat(
            f"{counted(count, 'stream')} went uncharted, with too few readings to learn from and go on",
            _with_condition(findings, "uncharted"),
        )
    if doubted := [each for each in _with_condition(findings, "doubtful") if each.name not in moved]:
        yield Caveat(
            f"The baseline of {counted(len(doubted), 'stream')} does not suit its chart, so the promised "
            "rate of false alarms is in doubt",
            doubted,
        )
    for name, standing in findings.standings.items():
        yield from map(Caveat, standing.waits)
        if not len(standing) and not standing.waits:
            yield Caveat(f"No stream matched the monitor “{name}”")
        if off_pace := int(standing.survey.off_pace.sum()):
            yield Caveat(
                f"Under the monitor “{name}”, {counted(off_pace, 'stream')} did not come at the pace that "
                "the limits were made for, so the promised rate of false alarms does not hold"
            )


def _with_condition(findings: ReportFindings, condition: str) -> list[Mention]:
    lines = (line for line in findings.lines if line.condition == condition)
    return [Mention(ChartName(line.monitor, line.stream, line.recipe)) for line in lines]
