"""The figures of a backtest in words and tables, and as one static HTML page with a timeline."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from streams.formats.files.rows import listed
from streams.report import markup
from streams.views.assets import text_of
from streams.wording import counted, lasting, roughly

Figures = dict[str, Any]

_LEFT, _RIGHT, _TOP, _LANE = 130, 980, 34, 24
_MOST_LANES, _MOST_ROWS, _TICKS = 60, 5000, 5
_OUTCOMES = {
    "missed": "missed",
    "unwatched": "not tested: its streams were still learning",
    "unknown": "not tested: the history has no such asset",
    "outside": "not tested: it is outside the history",
}


class Section(NamedTuple):
    title: str
    rows: list[dict[str, str]]


def summary_of(figures: Figures) -> Iterator[str]:
    """What a buyer asks, in a few sentences."""
    test, outcomes = figures["backtest"], [each["outcome"] for each in figures["failures"]]
    yield f"the backtest, from {_day(test['start'])} to {_day(test['end'])}, raised {_false(test)}"
    if tested := outcomes.count("caught") + outcomes.count("missed"):
        yield f"it caught {outcomes.count('caught'):,} of {counted(tested, 'past failure')}"
    for monitor in figures["monitors"]:
        if month := monitor["next_month"]:
            yield (
                f"monitor {monitor['monitor']!r} is forecast to raise {roughly(month['expected'])} false "
                f"incidents in its first month, and is budgeted {roughly(month['budgeted'])}"
            )
    if all(monitor["vouched"] for monitor in figures["monitors"]):
        yield "the backtest kept the budget"


def warnings_of(figures: Figures) -> Iterator[str]:
    yield from figures["warnings"]
    for monitor in figures["monitors"]:
        yield from (f"monitor {monitor['monitor']!r}: {line}" for line in monitor["warnings"])
    if streams := dict.fromkeys(each["stream"] for each in figures["suspects"]):
        yield (
            f"what looks like a fault was left out, in {listed(streams)}. "
            "If a stretch was healthy, put it in the events as false, and it will be learned"
        )


def sections_of(figures: Figures) -> list[Section]:
    """The tables that have rows, the most telling first."""
    sections = [
        Section("Past failures", list(map(_failure, figures["failures"]))),
        Section("Stretches that look like faults", [_span(e) | _what(e) for e in figures["suspects"]]),
        Section(
            "Levels from before a repair, left out", [_span(e) | _what(e) for e in figures["old_levels"]]
        ),
        Section("False incidents by period", list(map(_period, figures["periods"]))),
        Section("False incidents", [_span(each) | _what(each) for each in figures["false_incidents"]]),
        *(
            Section(f"The streams of monitor {monitor['monitor']!r}", list(map(_stream, monitor["streams"])))
            for monitor in figures["monitors"]
        ),
    ]
    return [section for section in sections if section.rows]


def page_of(figures: Figures) -> str:
    return markup.render(
        "backtest.html",
        style=text_of("theme.css") + text_of("capability.css"),
        summary=list(summary_of(figures)),
        warnings=list(warnings_of(figures)),
        timeline=_timeline(figures),
        sections=sections_of(figures),
        most_rows=_MOST_ROWS,
    )


def _false(test: Figures) -> str:
    month = test["a_month"]
    pace = f", or {roughly(month['incidents'])} a month" if month else ""
    allowed, expected = (roughly((month or test)[key]) for key in ("budgeted", "expected"))
    raised = counted(test["incidents"], "false incident")
    return f"{raised}{pace}; the budget is {allowed}, and the forecast was {expected}"


def _day(time: str | int) -> str:
    return f"row {time:,}" if isinstance(time, int) else time[:16].replace("T", " ").removesuffix(" 00:00")


def _span(each: Figures) -> dict[str, str]:
    return {"asset": each["asset"], "from": _day(each["start"]), "to": _day(each["end"] or "-")}


def _what(each: Figures) -> dict[str, str]:
    return {"what": each["summary"]}


def _failure(each: Figures) -> dict[str, str]:
    outcome = _OUTCOMES.get(each["outcome"], "caught")
    if each["alarm"]:
        after, left = (86400 * each[key] for key in ("days_after_start", "days_before_end"))
        outcome += f" {lasting(abs(after))} {'before' if after < 0 else 'after'} its start"
        outcome += f", {lasting(left)} before its end" if each["end"] and left > 0 else ""
    if each["outcome"] in ("caught", "missed") and not each["calibrated"]:
        outcome += ", with little history"
    return {"asset": each["asset"], "outcome": outcome} | _span(each) | {"note": each["note"]}


def _period(each: Figures) -> dict[str, str]:
    rates, unit = (each["a_month"], " a month") if each["a_month"] else (each, "")
    return {
        "from": _day(each["start"]),
        "to": _day(each["end"]),
        "watched with": "all that came before" if each["calibrated"] else "no calibration",
        f"raised{unit}": roughly(rates["incidents"]),
        "budgeted": roughly(rates["budgeted"]),
        "forecast": roughly(rates["expected"]),
    }


def _stream(each: Figures) -> dict[str, str]:
    test, step = each["backtest"], each["detectable"]
    return {
        "stream": each["stream"] + (f" ({each['recipe']})" if each["recipe"] else ""),
        "readings": f"{each['readings']:,}",
        "smallest step": "-" if step is None else roughly(step),
        "limits times": f"{each['raised']:g}",
        "false alarms": f"{test['alarms']:,}",
        "% in alarm": f"{100 * test['in_alarm']:.1f}",
    }


def _seconds(time: str | int) -> float:
    return time if isinstance(time, int) else datetime.fromisoformat(time).timestamp()


def _timeline(figures: Figures) -> Figures:
    """A lane for each asset to which anything happened."""
    history = figures["history"]
    first, last = _seconds(history["start"]), _seconds(history["end"])

    def x(time: str | int) -> float:
        return round(
            _LEFT + (_RIGHT - _LEFT) * min(max((_seconds(time) - first) / max(last - first, 1), 0), 1), 1
        )

    lanes: dict[str, list[Figures]] = defaultdict(list)

    def add(each: Figures, kind: str, title: str, start: str | int, end: str | int | None) -> None:
        width = max(x(end or start) - x(start), 3)
        lanes[each["asset"]].append({"kind": kind, "x": x(start), "width": width, "title": title})

    for each in (each for each in figures["failures"] if each["outcome"] not in ("outside", "unknown")):
        add(each, each["outcome"], f"{each['note']}: {_failure(each)['outcome']}", each["start"], each["end"])
        if each["alarm"]:
            add(each, "first", each["summary"], each["alarm"], None)
    for kind in ("planned", "suspects", "false_incidents"):
        for each in figures[kind]:
            end = None if kind == "false_incidents" else each["end"]
            if _seconds(each["end"]) >= first and _seconds(each["start"]) <= last:
                add(each, kind, each["summary"] or "planned work", each["start"], end)
    times = [first + (last - first) * tick / _TICKS for tick in range(_TICKS + 1)]
    ticks = [
        datetime.fromtimestamp(t, UTC).isoformat() if isinstance(history["start"], str) else int(t)
        for t in times
    ]
    shown = sorted(list(lanes)[:_MOST_LANES])
    return {
        "lanes": [(name or "all", _TOP + at * _LANE, lanes[name]) for at, name in enumerate(shown)],
        "more": len(lanes) - len(shown),
        "bottom": _TOP + len(shown) * _LANE,
        "periods": [(x(each["start"]), each["calibrated"]) for each in figures["periods"]],
        "ticks": [(x(tick), _day(tick)[: 10 if last - first > 6e5 else None]) for tick in ticks],
    }
