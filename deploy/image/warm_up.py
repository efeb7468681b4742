"""Fill numba's cache with all the kernels that a worker may use."""

import json
import pkgutil
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from typing import Any

import msgspec
import numpy as np

import monitors
from monitors.auto import cells, history, levelling, verdicts
from monitors.charts import CHARTS
from monitors.errors import ChartError
from monitors.jit import Routine
from streams.calibration import hindsight
from streams.config.settings import Rules
from streams.demo.plant import TOPIC
from streams.demo.warm_up import demo_messages, demo_rules, fetched, rehearse
from streams.formats.columns import Readings, Spans, Wanted
from streams.formats.messages import Source, decoder
from streams.pipeline.state.names import Names
from streams.pipeline.status.standing import holding
from streams.report.presence import Presence

SOURCES: list[dict[str, Any]] = [
    {"format": "json", "stream": "{sensor}", "value": "value", "drop_duplicates": True},
    {"format": "influx"},
]
#: Between them these reach the kernels of the bank and of every kind of baseline.
MONITORS: list[dict[str, Any]] = [
    {},
    {"baseline": {"cycle": "day"}},
    {"chart": "mv", "streams": "*/x", "when": {"field": "y", "above": -9}, "settle": "1s"},
    {"chart": "csgs"},
    {"chart": "cusum", "baseline": {"residuals": True, "normal_scores": True}},
    {"chart": "gchis", "fields": ["x", "y"]},
]


def compile_routines() -> None:
    """Every chart's step and every baseline's. Their types are declared, so they need no call."""
    for found in pkgutil.walk_packages(monitors.__path__, "monitors."):
        for value in list(vars(import_module(found.name)).values()):
            if isinstance(value, Routine):
                _ = value.address


def design_charts() -> None:
    """The run-length engines, exact and simulated."""
    for name in CHARTS:
        with suppress(ChartError):  # it has a parameter that no design can choose
            monitors.design(name, arl=100)
    monitors.run_length(monitors.design("cusum", arl=100).chart, phi=(0.5,), runs=100)
    for name in ("cusum", "crosier", "ewma", "mv", "variance"):
        monitors.design(name, arl=1e9)


def messages(format: str) -> Iterator[str]:
    """Two sensors that are learned, go wrong and recover."""
    values = np.random.default_rng(0).standard_normal((1500, 2))
    values[1100:1200] += 5
    for x, y in values.tolist():
        if format == "influx":
            yield f"pump x={x},y={y}"
        else:
            yield from (json.dumps({"sensor": f"pump/{n}", "value": v}) for n, v in (("x", x), ("y", y)))


def process(source: dict[str, Any]) -> None:
    tables = [table | {"name": str(i), "false_alarm_every": "30d"} for i, table in enumerate(MONITORS)]
    rules = msgspec.convert({"sources": [source | {"topic": TOPIC}], "monitors": tables}, Rules)
    decoder(rules.sources[0], rules.wanted)(fetched([]).records)  # an empty batch starts the scanner
    rehearse(rules, list(messages(source["format"])))


if __name__ == "__main__":
    compile_routines()
    design_charts()
    Names().ids(Spans.of(b"%d" % number for number in range(5000)))  # enough for the table to grow
    verdicts._take_stock(np.zeros(cells.CELLS), False)  # for a verdict
    levelling._end_episode(np.zeros(cells.CELLS))  # and for a new level
    levelling._shows_cycle(np.zeros(cells.CELLS))
    history.accept(np.zeros(cells.CELLS), True)  # and for the end of a history
    hindsight.add_up(np.zeros((1, 2, 2, 3)), *np.zeros((2, 1)), np.zeros(1, np.int64), *np.zeros((3, 1)))
    Presence().add(Readings(Spans.of([b"a"]), np.zeros(1), *np.zeros((2, 1), np.int64)))
    holding(Spans.of([b"a"]), ["a"])  # for a search on the page
    for each in SOURCES:
        process(each)
    for name in ("opcua", "senml", "connect"):  # with no records, they compile what any format needs
        decoder(Source(topic=TOPIC, format=name), Wanted())(fetched([]).records)
    rehearse(demo_rules(), demo_messages())
