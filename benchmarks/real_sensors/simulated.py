"""`auto` on simulated textbook streams of unit sd: `python -m benchmarks.real_sensors.simulated`.

The exit status is 1 if a target is missed.
"""

import argparse
import sys
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import shiftwatch
from monitors.arrays import Floats
from streams.cli.figures import print_table

LEARN = 2000
#: Healthy readings between the baseline and a change.
LEAD = 100
_BURN_IN = 200

Shape = tuple[int, int]
Law = Callable[[np.random.Generator, Shape], Floats]


def _arma(phi: float, theta: float = 0.0) -> Law:
    return lambda rng, shape: lfilter([1, -theta], [1, -phi], rng.normal(size=shape), axis=0)


LAWS: dict[str, Law] = {
    "normal": _arma(0.0),
    "AR 0.5": _arma(0.5),
    "AR 0.8": _arma(0.8),
    "ARMA 0.6, -0.5": _arma(0.6, -0.5),
    "ARMA 0.9, 0.3": _arma(0.9, 0.3),
    "ARMA 0.95, 0.6": _arma(0.95, 0.6),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "lognormal": lambda rng, shape: rng.lognormal(0, 0.75, shape),
    "rounded to 1 sd": lambda rng, shape: rng.normal(size=shape).round(),
    "held for 5": lambda rng, shape: rng.normal(size=shape)[np.arange(shape[0]) // 5],
}


def healthy(law: str, streams: int, readings: int, seed: int) -> Floats:
    """A baseline and `readings` more rows."""
    values = LAWS[law](np.random.default_rng(seed), (_BURN_IN + LEARN + readings, streams))[_BURN_IN:]
    scaled: Floats = values / values.std()
    return scaled


def alarms(values: Floats, arl: float, chart: str = "auto") -> list[tuple[int, int]]:
    """The stream and the reading of each alarm."""
    detector = shiftwatch.Detector(chart=chart, arl=arl, baseline={"learn": LEARN})
    signals = detector.update({f"s{i}": each for i, each in enumerate(values.T)})
    return [(int(each["stream"][1:]), each["reading"]) for each in signals if each["kind"] == "alarm"]


def delays(values: Floats, change: Floats, arl: float, chart: str = "auto") -> Floats:
    """Each stream's readings from the start of `change` to its next alarm, that one included; or infinity."""
    start = LEARN + LEAD
    changed = values[: start + len(change)].copy()
    changed[start:] += change[:, None]
    found = np.full(values.shape[1], np.inf)
    for sensor, reading in alarms(changed, arl, chart):
        if reading >= start:
            found[sensor] = min(found[sensor], reading - start + 1)
    return found


def false_alarms(law: str, arl: float, streams: int, chart: str = "auto") -> float:
    """In budgets."""
    values = healthy(law, streams, int(min(5 * arl, 20_000)), seed=int(arl))
    return round(len(alarms(values, arl, chart)) / values[LEARN:].size * arl, 2)


def _caught(found: Floats) -> str:
    return f"{np.isfinite(found).mean():.0%}, {np.median(found):.0f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=200, help="of each kind")
    streams, lines, missed = parser.parse_args().streams, list[dict[str, object]](), []
    print("False alarms in budgets; and at an ARL of 1e5, the 2 sd steps caught within 200, and their delay")
    for law in LAWS:
        ratios = {f"auto {arl:g}": false_alarms(law, arl, streams) for arl in (1e3, 1e4)}
        found = delays(healthy(law, streams, 300, seed=5), np.full(200, 2.0), 1e5)
        peer = false_alarms(law, 1e3, max(streams // 10, 1), "cusum")
        lines.append({"streams": law, **ratios, "cusum 1000": peer, "2 sd step": _caught(found)})
        missed += [f"{law}: 0.3 to 1.5 budgets"] * any(not 0.3 <= each <= 1.5 for each in ratios.values())
        missed += [f"{law}: 90% of 2 sd steps"] * bool(np.isfinite(found).mean() < 0.9)
    print_table(lines)
    print("\nIndependent normal readings at an ARL of 1e4: the share caught within 1,000, and the delay")
    values = healthy("normal", streams, 1100, seed=6)
    changes = {
        "1 sd step": np.ones(1000),
        "2 sd ramp": np.arange(1, 1001) / 500,
        "10 sd step": np.full(1000, 10.0),
    }
    print_table(
        [
            {"chart": chart}
            | {name: _caught(delays(values, change, 1e4, chart)) for name, change in changes.items()}
            for chart in ("auto", "cusum")
        ]
    )
    print("\n" + ("\n".join(f"missed: {target}" for target in missed) or "every target is met"))
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
