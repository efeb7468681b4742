"""`auto` cannot repeat the signals of its earlier versions. This is what it does with their state instead."""

import gzip
import pickle

import msgspec
import numpy as np
import pytest

from monitors.auto import cells, hours, records, runs, series, statistics, textbook
from monitors.baseline import modelled, remainder, residuals
from monitors.baseline.decider import DECIDING_MEMORY
from monitors.baseline.kinds import cells as kinds
from monitors.baseline.kinds import gathering, pattern
from streams.migrate import layouts
from streams.migrate.version import FORMAT
from streams.pipeline.verdicts import Judgement
from tests.streams.migrate.golden.pickles import (
    CASES,
    END,
    FAULTS,
    FAULTY_AT,
    FILE,
    MENDED_AT,
    STORED_AT,
    feed,
    plant,
)

STORED = msgspec.msgpack.decode(gzip.decompress(FILE.read_bytes()))
every_pickle = pytest.mark.parametrize("name", STORED)


def opened(name):
    """A detector, its case, and the ids of its open alarms by stream."""
    return pickle.loads(STORED[name]["pickle"]), name[:-2], STORED[name]["open"]


def runner_of(detector):
    (runner,) = detector._pipeline.runners.values()
    return runner


def story(signals, stream):
    return [(s["kind"], s.get("alarm")) for s in signals if s["stream"] == stream]


@every_pickle
def test_healthy_streams_stay_quiet_and_an_open_alarm_clears_once_when_its_fault_ends(name):
    detector, case, alarms = opened(name)
    assert alarms.keys() == FAULTS.keys() & CASES[case][0]
    assert feed(detector, case, plant(), STORED_AT, MENDED_AT) == []
    signals = feed(detector, case, plant(), MENDED_AT, END)
    assert sorted((s["stream"], s.get("alarm"), s.get("reason")) for s in signals) == sorted(
        (stream, alarm, "recovered") for stream, alarm in alarms.items()
    )


@every_pickle
def test_a_large_step_alarms_at_once(name):
    for stream in set(CASES[name[:-2]][0]) - {*FAULTS, "p/late", "p/load"}:
        (detector, case, _), streams = opened(name), plant()
        step = 30 * np.arange(1, END + 1 - STORED_AT) if stream == "p/total" else 150
        streams[stream][STORED_AT:] += step
        signals = feed(detector, case, streams, STORED_AT, STORED_AT + 20)
        assert [s["side"] for s in signals if s["stream"] == stream][:1] == ["mean_up"], stream


@pytest.mark.parametrize("name", [name for name in STORED if "p/late" in CASES[name[:-2]][0]])
def test_a_half_learned_stream_finishes_at_the_same_reading_with_all_its_readings(name):
    (detector, case, _), streams = opened(name), plant()
    runner, last = runner_of(detector), STORED_AT - 400 + 999
    row = [stream for stream, _ in runner.stream_index.streams(np.arange(len(runner.bank)))].index("p/late")
    streams["p/late"][STORED_AT:] += 0.2
    feed(detector, case, streams, STORED_AT, last)
    assert not runner.bank.view.charting[row]
    feed(detector, case, streams, last, last + 1)
    assert runner.bank.view.charting[row]
    feed(detector, case, streams, last + 1, last + 2)
    assert runner.describe(row)["sd"] == pytest.approx(1, abs=0.15)
    assert runner.describe(row)["mean"] == pytest.approx(20.12, abs=0.5)


def judged(detector, stream, alarm, verdict):
    judgement = Judgement(
        "incident", runner_of(detector).monitor.name, stream, None, verdict, 1, *[alarm] * 2
    )
    return detector._pipeline.judge([judgement])


@pytest.mark.parametrize("name", ["alone-1", "alone-2"])
def test_a_false_verdict_on_an_alarm_that_was_open_accepts_the_new_level(name):
    detector, case, alarms = opened(name)
    feed(detector, case, plant(), STORED_AT, STORED_AT + 200)
    judged(detector, "p/sunk", (alarms["p/sunk"], FAULTY_AT), "false")
    signals = feed(detector, case, plant(), STORED_AT + 200, MENDED_AT)
    assert story(signals, "p/sunk") == [("clear", alarms["p/sunk"])]


def test_a_false_verdict_on_an_old_incident_does_not_make_a_later_fault_normal():
    (detector, case, _), streams = opened("alone-2"), plant()
    streams["p/slow"][2600:2700] += 80
    streams["p/slow"][3100:3200] += 80
    assert len(story(feed(detector, case, streams, STORED_AT, 3000), "p/slow")) == 2
    judged(detector, "p/slow", ("0" * 24, 1500), "false")
    assert story(feed(detector, case, streams, 3000, 3150), "p/slow") == [("alarm", None)]


def test_a_detector_that_has_been_upgraded_goes_on_alike_when_it_is_pickled_again():
    detector, case, _ = opened("driven-2")
    again = pickle.loads(pickle.dumps(detector))
    signals = feed(detector, case, plant(), STORED_AT, END)
    assert signals
    assert feed(again, case, plant(), STORED_AT, END) == signals


@pytest.mark.skipif(FORMAT != 4, reason="the copies are of format 4")
def test_the_layouts_that_the_migration_writes_are_the_live_ones():
    def places(layout):
        found = {name: offset // 8 for name, (_, offset) in layout.fields.items()}
        return found | {"cells": layouts.width_of(layout)}

    def live(module, copy, **renamed):
        return {name: renamed.get(name) or getattr(module, name.upper()) for name in copy}

    def part(name):
        return layouts.AUTO[name]

    record = layouts.SERIES["records"]["jump"]
    for module, layout, renamed in (
        (cells, layouts.AUTO, {"cells": cells.REST}),
        (series, layouts.SERIES, {}),
        (records, record, {}),
        (runs, part("still_run"), {}),
        (hours, part("hours"), {}),
        (kinds, layouts.KINDS, {"cells": kinds.INNER}),
        (pattern, layouts.PATTERN, {"cells": pattern.PROFILES}),
        (remainder, layouts.REMAINDER, {"cells": remainder.INNER}),
    ):
        assert places(layout) == live(module, places(layout), **renamed)
    forecast = places(part("forecast"))
    assert [forecast[name] for name in ("phi", "knots", "salt", "stillness", "cells")] == [
        *(residuals.PHI, modelled.TABLE, modelled.SALT, textbook.STILLNESS, textbook.CELLS)
    ]
    assert [getattr(statistics, name.upper()) for name in layouts.STATISTICS] == [*range(statistics.RECORDED)]
    assert (statistics.OF_PLACE, statistics.MEAN_CUSUMS) == (0b1100011010, 0b1111 << 13)
    assert statistics.SLOW_CUSUMS == 0b1111 << 15
    assert (statistics.STILL, statistics.CUSUM, statistics.COUNT) == (11, 13, 19)
    assert (layouts.AUTO_MEMORY, layouts.AUTO_SAMPLE) == (DECIDING_MEMORY, cells.INPUTS)
    assert layouts.GATHERING_CELLS == gathering.READINGS
