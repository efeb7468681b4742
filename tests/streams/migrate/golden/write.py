"""Writes the golden files of the current format: `python -m tests.streams.migrate.golden.write`.

Run it only until that format is released. One is a calibration. The other holds what a partition stores for
every chart and kind of baseline, with streams that are learning, in alarm and part way through a subgroup,
and the signals that the rest of the log then gives.
"""

import gzip
import json
import random
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import numpy as np
from msgspec.structs import replace

from monitors.bank.trace import Trace
from monitors.charts import CHARTS
from monitors.detector.calibration import VERSION
from streams.checkpoint import stored
from streams.config.kafka import KafkaSettings
from streams.config.resolved import resolve_after
from streams.config.settings import Rules
from streams.control import commands
from streams.formats.columns import Records, Spans
from streams.incidents.grouper import group
from streams.incidents.responses import LoggedResponse, Response, answered
from streams.kafka.batches import Chunk
from streams.kafka.pages import paginate, prefix_of
from streams.migrate.version import FORMAT
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.snapshot import Snapshots
from streams.pipeline.verdicts import Judgement
from streams.traces import encoding, plot_topic
from streams.worker.processor import Processor
from tests.monitors.charts.test_contract import REQUIRED
from tests.streams.migrate.test_stored_calibrations import calibrated
from tests.support.feeding import monitor, rules

FOLDER = Path(__file__).resolve().parent
KAFKA = KafkaSettings()
STORED_AT, END = 1003, 1400
_VECTORS = ("gchis", "gtsq", "msts", "msts_ad", "uchis", "cuscore_linear", "cuscore_recursive")
_COUNTS = ("p", "np", "c", "u", "poisson", "binomial")
_LEARN, _EXACT = "baseline = { learn = 100 }\n", "baseline = { learn = 100, confidence = false }\n"
#: The chart, the tag and the other settings of the monitors that are not at their chart's defaults.
_VARIANTS = [
    ("auto", "x", _LEARN + "low = -50\nhigh = 50\nmin_change = 0.1"),
    ("auto", "x", "baseline = { mean = 0, sd = 1 }"),
    ("auto", "x", _LEARN + "must_catch = 2"),
    ("auto", "*", _LEARN),
    ("auto", "daily", 'baseline = { learn = 400 }\ntimezone = "Europe/Berlin"'),
    ("auto", "bad", _LEARN + 'kind = "count"'),
    ("auto", "*", 'baseline = { learn = 200 }\nexplained_by = "*"'),
    ("mv", "heat", _EXACT + 'explained_by = ["load", "a/y"]'),
    ("cusum", "x", _EXACT + 'when = [{ field = "a/load", above = -9 }]\nsettle = "1h"'),
    ("cusum", "x", 'baseline = { learn = 200, cycle = "day", confidence = false }'),
    ("cusum", "x", "baseline = { learn = 100, residuals = true, normal_scores = true, ties = true }"),
    ("cusum", "x", 'params = { n = 4 }\nbaseline = { learn = 100, estimator = "range", confidence = false }'),
    ("csgs", "x", _EXACT + 'params = { n = 5 }\nbaseline_per = "lot"'),
    ("binomial", "bad", _LEARN + 'out_of = "size"'),
    ("xbar_r", "x", _EXACT + 'params = { n = 4, rules = "western_electric" }'),
]
RESPONSE = Response("ana", verdict="planned", note="seal replaced")
#: Since format 3.
LATER_ACTIONS = [
    commands.Relearn("a/*", None, 1767225600 * 10**9),
    commands.Respond(("0123456789ab",), RESPONSE),
    commands.Judge(
        (Judgement("0123456789ab", "mv", "a/x", None, "real", 2, ("f", 430), ("e", 470), "false", 1),)
    ),
]
_TAGS = ["x", "y", "bad", "gap", "load", "heat", "total", "heading", "state", "current", "daily"]


def config():
    toml = f'[[source]]\ntopic = "t"\nstream = "{{pump}}"\nvalue = {json.dumps(_TAGS)}\ntime = "ts"\n'
    toml += 'asset = "{pump}"\ndrop_duplicates = true\n'
    for chart in CHARTS:
        # Differences of independent readings are a moving average with theta 1, so that is the way to watch.
        pins = (REQUIRED | {"cuscore_ima": {"theta0": 0, "theta1": 0.5, "sigma": 1}}).get(chart, {})
        lines = [f"params.{name} = {json.dumps(value)}" for name, value in pins.items() if name != "rate"]
        tag = "bad" if chart in _COUNTS else "gap" if chart == "between" else "x"
        lines.append('fields = ["x", "y"]' if chart in _VECTORS else f'streams = "*/{tag}"')
        if chart == "cuscore_ima":  # or its one alarm would stay open to the end
            lines.append('after_alarm = "restart"')
        if chart == "cuscore_linear":
            lines = ["params = { theta0 = [0, 0], theta1 = [0.5, 0.1], sigma = 1, x = [1, -1] }", lines[-1]]
        toml += monitor(*lines, _EXACT, name=chart, chart=chart, budget="arl = 60")
    for number, (chart, tag, lines) in enumerate(_VARIANTS):
        toml += monitor(
            f'streams = "*/{tag}"', lines, name=f"b{number}", chart=chart, budget='false_alarm_every = "30d"'
        )
    return rules(toml)


def _normal(chance):
    return round(sum(chance.random() for _ in range(12)) - 6, 3)


def _other_tags(chance, offset, shifted):
    """One of each kind. The state of format 1 was stored under a source that does not read them."""
    load, running = 3 * _normal(chance), offset % 40 < 24
    return {
        "size": 200,
        "bad": sum(chance.random() < (0.2 if shifted else 0.1) for _ in range(200)),
        "gap": round((1 if shifted else 20) * chance.expovariate(1), 3),
        "load": load,
        "heat": round(2 * load + _normal(chance) + 6 * shifted, 3),
        "total": round(10 * offset + _normal(chance), 3),
        "heading": round((5 * _normal(chance) + 30 * shifted) % 360, 3),
        "state": "running" if running else "idle",
        "current": round(50 * running + _normal(chance) + 6 * shifted, 3),
        "daily": round(abs(offset % 96 - 48) + _normal(chance) + 6 * shifted, 3),
    }


def log(start, end, keyed=True):
    """Pump a shifts before the state is stored and b after it; c begins so late that it is still learning."""
    chance, others, messages = random.Random(1), random.Random(2), []
    for offset in range(end):
        pump = "abc"[offset % 3 if offset > 900 else offset % 2]
        x, y = _normal(chance), _normal(chance)
        shifted = (pump == "a" and 850 < offset < 1100) or (pump == "b" and offset > 1200)
        message = {"pump": pump, "x": x + 3 * shifted, "y": y, "lot": 1, "ts": 1767225600 + 900 * offset}
        messages.append(json.dumps(message | _other_tags(others, offset, shifted)).encode())
    offsets, keys = np.arange(start, end), Spans.of([b"k" if keyed else None] * (end - start))
    return Chunk(
        Records("t", keys, Spans.of(messages[start:]), offsets, (1767225600 + offsets) * 10**9), end, []
    )


def reader(rules, pins):
    return Processor(("t", 0), Pipeline(rules, "t", Tally(), pins), stored.Manifest(offset=0), KAFKA, 7)


def parcels(configure):
    """What keyless messages send on, for the first monitor and those that gather their assets."""
    first, *others = configure.rules.monitors
    some = (first, *(monitor for monitor in others if monitor.drivers))
    processor = reader(replace(configure.rules, monitors=some), configure.resolved)
    processor.pipeline.rules = configure.rules  # which say what a repartition record must carry
    return processor.process(log(END, END + 6, keyed=False)).forwarded


def plots(runner):
    """A record of each kind that the plots topic holds."""
    (traced,) = encoding.new_points(runner, np.zeros(0))[1]
    columns = (np.array(each, "<f8").tobytes() for each in ([1e3, 2e3], [4.2, 4.3], [4.0, np.nan]))
    kinds = (
        plot_topic.PlotPage(1, True, traced),
        plot_topic.Onset(*columns),
        {"mv": runner.alarm_counts.by_day},
    )
    return [plot_topic.packed(each) for each in kinds]


def main():
    pins = resolve_after(config(), Rules(), {})
    # The state is that of a partition which has all the streams, so none is sent elsewhere.
    here = {
        name: replace(resolved, route=replace(resolved.route, gathers="never"))
        for name, resolved in pins.items()
    }
    processor = reader(config(), here)
    snapshots, traced = Snapshots(processor.pipeline), processor.pipeline.runners["mv"].bank
    traced.trace = Trace.of(3, 32, traced.layout)
    processor.process(log(0, STORED_AT - 1))
    pages = list(paginate(snapshots.take(full=True)[1]))
    processor.process(log(STORED_AT - 1, STORED_AT))
    pages += paginate(snapshots.take(full=False)[1])
    processor.advance(next_page=len(pages))
    prefix, chain = prefix_of("t", 0), stored.Chain(1, 1)
    changelog = [
        (stored.key_of(prefix, chain, stored.PAGE, number), page) for number, page in enumerate(pages)
    ]
    manifest = msgspec.json.encode(processor.progress)
    changelog.append((stored.key_of(prefix, chain, stored.MANIFEST, len(pages)), manifest))
    actions = [
        commands.Configure(config(), {"t": [3]}, pins),
        commands.Relearn("a/*", "mv"),
        commands.Pause("b/*", 5),
        *LATER_ACTIONS,
    ]
    signals = processor.process(log(STORED_AT, END)).signals
    incident = answered(group(signals, config())[0], [LoggedResponse(1, 1767225600.0, RESPONSE)])
    golden = {
        "changelog": changelog,
        "control": [
            r
            for n, action in enumerate(actions)
            for r in commands.records_of(commands.Command(f"c{n}", 0, action))
        ],
        "signals": [signal.encode() for signal in signals],
        "incident": incident.encode(),
        "plots": plots(processor.pipeline.runners["mv"]),
        "parcels": parcels(actions[0]),
    }
    packed = gzip.compress(msgspec.msgpack.encode(golden), mtime=0)
    (FOLDER / f"format-{FORMAT}.msgpack.gz").write_bytes(packed)
    with TemporaryDirectory() as folder, chdir(folder):
        (FOLDER / f"calibration-{VERSION}.json").write_text(json.dumps(calibrated()) + "\n")


if __name__ == "__main__":
    main()
