"""`auto` on short public and simulated runs, beside a textbook CUSUM and river's PageHinkley and ADWIN.

Our charts run through `shiftwatch watch`. The figures depend on no hardware. It takes a few minutes, and
the exit status is 1 if a target is missed. The long runs are in `long_runs.py`.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.real_sensors import datasets, simulated
from benchmarks.real_sensors.datasets import Dataset
from benchmarks.real_sensors.detectors import Detector, river, watch
from benchmarks.real_sensors.scoring import Score, score
from streams.cli.figures import print_table

#: The first row and the length of the baseline, for runs, long, TEP and NAB.
Baselines = tuple[tuple[int, int], ...]
PROTOCOL: Baselines = ((0, 400), (0, 1000), (0, 500), (0, 2000))
#: A and B were in view while the constants of `auto` were chosen. C and D played no part in that.
OTHERS: dict[str, Baselines] = {
    "A": ((0, 300), (0, 2000), (0, 500), (0, 1000)),
    "B": ((50, 350), (3000, 600), (100, 400), (500, 1500)),
    "C": ((100, 350), (1500, 1000), (0, 350), (1000, 1000)),
    "D": ((0, 450), (4500, 1500), (200, 300), (300, 1700)),
}

#: By ARL: the most false alarms, in budgets, on runs, long, TEP and NAB.
MOST_FALSE = {1e3: (1.2, 1.2, 1.2, 1.2), 1e4: (4, 2, 1, 2)}
MOST_IN_ALARM = 0.05
FEWEST_CAUGHT = {"runs": 15, "TEP": 10, "NAB": 3}
LONGEST_DELAY = 30

missed: list[str] = []


def expect(met: bool, target: str) -> None:
    if not met:
        missed.append(target)


def auto(arl: float, *flags: str) -> Detector:
    return watch("--arl", str(arl), *flags)


def textbook(arl: float) -> Detector:
    return auto(arl, "--chart", "cusum", "--set", "baseline.confidence=false")


def scores(detector: Detector, sets: dict[str, Dataset], baselines: Baselines = PROTOCOL) -> dict[str, Score]:
    return {name: score(detector, sets[name], *at) for name, at in zip(sets, baselines, strict=True)}


def line(name: str, arl: float, found: dict[str, Score]) -> dict[str, object]:
    false = {key: f"{each.ratio(arl):.2f} ({each.in_alarm:.1%})" for key, each in found.items()}
    caught = {
        f"{key} caught": f"{len(each.delays)}/{each.faults}, {each.delay:.0f}, {each.chance:.0%}"
        for key, each in found.items()
        if each.faults
    }
    return {"detector": name, "ARL": arl} | false | caught


def peers() -> dict[str, Detector]:
    try:
        from river import drift
    except ImportError:
        print("river is not installed, so it is left out", file=sys.stderr)
        return {}
    return {"river PageHinkley": river(drift.PageHinkley), "river ADWIN": river(drift.ADWIN)}


def public(sets: dict[str, Dataset]) -> None:
    print("Public data: false alarms in budgets (time in alarm); faults caught, median delay, chance")
    others = {name: scores(detector, sets) for name, detector in peers().items()}  # they take no ARL
    lines = []
    for arl, bounds in MOST_FALSE.items():
        ours = scores(auto(arl), sets)
        first = {"auto, version 1": scores(auto(arl, "--set", "version=1"), sets)}
        every = {"auto": ours, **first, "textbook CUSUM": scores(textbook(arl), sets), **others}
        lines += [line(name, arl, found) for name, found in every.items()]
        for (name, found), most in zip(ours.items(), bounds, strict=True):
            expect(found.ratio(arl) <= most, f"{name}: at most {most} budgets at ARL {arl:g}")
            expect(found.in_alarm <= MOST_IN_ALARM, f"{name}: at most 5% in alarm at ARL {arl:g}")
    for name, fewest in FEWEST_CAUGHT.items():
        expect(len(ours[name].delays) >= fewest, f"{name}: {fewest} faults caught")
    expect(ours["runs"].delay <= LONGEST_DELAY, f"runs: a median delay of at most {LONGEST_DELAY}")
    print_table([*lines, line("auto", 1e6, scores(auto(1e6), sets))])
    print("\nThe same files with other baselines, for which there are no targets")
    print_table(
        [
            line(f"auto, {n}", arl, scores(auto(arl), sets, at))
            for arl in MOST_FALSE
            for n, at in OTHERS.items()
        ]
    )


def false_alarms(detector: Detector, law: str, arl: float, streams: int) -> float:
    values = simulated.healthy(law, streams, int(min(5 * arl, 20_000)), seed=int(arl))
    return len(detector(values, simulated.LEARN)) / values[simulated.LEARN :].size * arl


def healthy(streams: int) -> None:
    print(
        f"\nSimulated, {streams} streams: false alarms in budgets; a 2 sd step caught within 200 at ARL 1e5"
    )
    lines = []
    for law in simulated.LAWS:
        row: dict[str, object] = {"streams": law}
        for arl in MOST_FALSE:
            row[f"auto {arl:g}"] = ratio = round(false_alarms(auto(arl), law, arl, streams), 2)
            expect(0.3 <= ratio <= 1.5, f"{law}: 0.3 to 1.5 budgets at ARL {arl:g}")
        row["CUSUM 1000"] = round(false_alarms(textbook(1e3), law, 1e3, streams // 10), 2)
        delays = simulated.delays(auto(1e5), simulated.healthy(law, streams, 300, seed=5), np.full(200, 2.0))
        expect(np.isfinite(delays).mean() >= 0.9, f"{law}: 90% of 2 sd steps caught")
        lines.append(row | {"auto caught": f"{np.isfinite(delays).mean():.0%}", "delay": np.median(delays)})
    print_table(lines)


def small_changes(streams: int) -> None:
    print("\nIndependent normal readings at ARL 10,000: share caught within 1,000 readings, median delay")
    values = simulated.healthy("normal", streams, 1100, seed=6)
    changes = {
        "1 sd step": np.ones(1000),
        "2 sd ramp": np.arange(1, 1001) / 500,
        "10 sd step": np.full(1000, 10.0),
    }
    detectors = {"auto": auto(1e4), "auto, free": auto(1e4, "--set", "baseline.level=free")}
    lines = []
    for name, detector in (detectors | {"textbook CUSUM": textbook(1e4)} | peers()).items():
        found = {kind: simulated.delays(detector, values, change) for kind, change in changes.items()}
        lines.append(
            {"detector": name}
            | {k: f"{np.isfinite(d).mean():.0%}, {np.median(d):.0f}" for k, d in found.items()}
        )
        if name == "auto":
            expect(np.median(found["1 sd step"]) <= 22, "a 1 sd step: a median delay of at most 22")
            expect(np.isfinite(found["2 sd ramp"]).mean() >= 0.95, "a 2 sd ramp: 95% caught")
    print_table(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path(__file__).resolve().parents[3] / "shared")
    parser.add_argument("--streams", type=int, default=200, help="simulated streams of each kind")
    options = parser.parse_args()
    if not (options.shared / "data").is_dir():
        parser.error(f"{options.shared / 'data'} is not a folder; it must hold skab/, tep/ and nab/")
    public(datasets.load(options.shared / "data"))
    healthy(options.streams)
    small_changes(options.streams)
    print("\n" + ("\n".join(f"missed: {target}" for target in missed) or "every target is met"))
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
