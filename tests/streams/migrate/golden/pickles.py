"""Detectors that 0.1.0 pickled. Run with that release's Python, this file writes `pickles-3.msgpack.gz`.

Each has read the first `STORED_AT` rows of `plant`, in which faults have begun that go on to `MENDED_AT`.
"""

import gzip
import pickle
from pathlib import Path

import msgspec
import numpy as np

import shiftwatch

FILE = Path(__file__).with_name("pickles-3.msgpack.gz")
LEARN, FAULTY_AT, STORED_AT, MENDED_AT, END = 1000, 2440, 2500, 3200, 3600
#: The streams that are faulty when they are stored, and the side of each fault.
FAULTS = {"p/up": "mean_up", "p/sunk": "mean_down", "p/stuck": "spread_down", "p/heat": "mean_up"}
_ALONE = ["p/white", "p/slow", "p/coarse", "p/up", "p/sunk", "p/stuck", "p/late"]
_AUTO, _LEARNED = {"arl": 1e6}, {"learn": LEARN}
_CYCLE = {"baseline": _LEARNED | {"cycle": "day"}}
#: The streams that each detector reads, and its keys.
CASES = {
    "alone": (_ALONE, _AUTO | {"baseline": _LEARNED, "low": -1e3, "high": 1e3}),
    "given": (["p/white", "p/up"], _AUTO | {"baseline": {"mean": 20, "sd": 1}}),
    "cycle": (["p/daily", "p/late"], _AUTO | _CYCLE),
    "week": (["p/weekly"], _AUTO | {"baseline": {"learn": 1400, "cycle": "week"}}),
    "driven": (
        ["p/load", "p/cool", "p/heat", "p/late"],
        _AUTO | {"baseline": _LEARNED, "explained_by": "load"},
    ),
    "siblings": (
        ["p/load", "p/cool", "p/flow", "p/white"],
        _AUTO | {"baseline": _LEARNED, "explained_by": "*"},
    ),
    "driven_cycle": (
        ["p/load", "p/sunny", "p/late"],
        _AUTO | _CYCLE | {"explained_by": "load", "timezone": "Asia/Tokyo"},
    ),
    "counter": (["p/total"], _AUTO | {"baseline": _LEARNED, "kind": "counter"}),
    "named_cycle": (["p/daily"], {"chart": "cusum", "arl": 1e6} | _CYCLE),
}


def plant():
    """Each stream's readings, a quarter of an hour apart. `late` is half learned when it is stored."""
    chance, row = np.random.RandomState(5), np.arange(END)

    def noise():
        return chance.standard_normal(END)

    def slow():
        return np.convolve(chance.standard_normal(END + 199), 0.97 ** np.arange(200), "valid")

    faulty, load, day = (row >= FAULTY_AT) & (row < MENDED_AT), slow(), 10 * np.sin(row * np.pi / 48)
    stuck = noise()
    streams = {
        "white": noise(),
        "slow": slow(),
        "coarse": np.round(slow() / 3),
        "up": noise() + 6 * faulty,
        "sunk": -slow() - 60 * faulty,
        "stuck": np.where(faulty, stuck[FAULTY_AT], stuck),
        "late": np.where(row >= STORED_AT - 400, noise(), np.nan),
        "daily": day + noise(),
        "weekly": day * np.minimum(row // 96 % 7, 3) + noise(),
        "load": load,
        "cool": -load + noise() / 2,
        "flow": 3 * load + noise(),
        "heat": 2 * load + noise() + 8 * faulty,
        "sunny": load + day + noise(),
        "total": np.cumsum(10 + noise()),
    }
    return {f"p/{name}": 20 + values for name, values in streams.items()}


def feed(detector, case, streams, start, end):
    times = 1767225600 + 900 * np.arange(start, end)
    return detector.update({name: streams[name][start:end] for name in CASES[case][0]}, times)


if __name__ == "__main__":
    stored = {}
    for case, (_, keys) in CASES.items():
        for version in (1, 2):
            detector = shiftwatch.Detector(**keys, version=version)
            signals = feed(detector, case, plant(), 0, STORED_AT)
            cleared = {signal.get("alarm") for signal in signals}
            still_open = [s for s in signals if s["kind"] == "alarm" and s["id"] not in cleared]
            alarms = {signal["stream"]: signal["id"] for signal in still_open}
            stored[f"{case}-{version}"] = {"pickle": pickle.dumps(detector), "open": alarms}
    with FILE.open("xb") as file:
        file.write(gzip.compress(msgspec.msgpack.encode(stored), mtime=0))
