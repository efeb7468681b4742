"""The figures of one detector on one half of the public data, and the targets that they are held to."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from functools import cache

from benchmarks.real_sensors import datasets, protocol
from benchmarks.real_sensors.protocol import ADDED, PLAIN, RARE, Counts, Keys, net_of_chance

Figures = dict[str, float]
#: By ARL and figure: the least and the most that it may be.
TARGETS: dict[float, dict[str, tuple[float, float]]] = {
    1e4: {"ratio": (0, 1.1), "1 sd step": (0.72, 1), "3 sd step": (0.92, 1), "ramp": (0.9, 1)},
    1e5: {"ratio": (0, 1.2), "3 sd step": (0.75, 1), "ramp": (0.65, 1), "real": (0.4, 1), "false": (0, 8)},
    RARE: {
        "plain step": (0.98, 1),
        "plain ramp": (0.92, 1),
        "frozen": (0.95, 1),
        "real": (0.3, 1),
        "false": (0, 3.5),
    },
}
AT_ANY_BUDGET = {"over forecast": (0.5, 2), "1.25 stated": (0.85, 1)}
#: The solar plants have more rows than all the rest together, so they are reported apart.
LABELLED = tuple(name for name in datasets.SETS if name != "years")

load = cache(datasets.load)


def pooled(counts: Iterable[Counts]) -> Counts:
    total: Counts = Counter()
    for each in counts:
        total.update(each)
    return total


def by_set(half: str, keys: Keys, sets: Iterable[str]) -> dict[str, Counts]:
    return {name: pooled(protocol.real(each, keys) for each in load(name, half)) for name in sets}


def of_real(sets: dict[str, Counts], arl: float) -> Figures:
    """`false` is for 100,000 rows. `ratio` is in budgets, and like `in alarm` is of the long runs."""
    every, long = pooled(sets[name] for name in sets if name != "years"), sets["long"]
    return {
        "real": every["caught"] / every["faults"],
        "false": every["false"] / every["rows"] * 1e5,
        "over forecast": every["false"] / every["expected"] if every["expected"] else math.nan,
        "ratio": long["false"] / long["readings"] * arl,
        "in alarm": long["in_alarm"] / long["readings"],
    }


def of_added(
    recordings: list[datasets.Recording], keys: Keys, trials: int, only: Collection[str] = ()
) -> Figures:
    """With so many trials of each fault on each stream. At the rare budget, the faults are in plain sight."""
    rare = keys["arl"] == RARE
    faults = PLAIN | {"1.25 stated": ADDED["1.25 stated"]} if rare else ADDED
    faults = {name: fault for name, fault in faults.items() if name in only or not only}
    rows, length = (range(3000, 6000), 2000) if rare else (range(2000, 10**9), 1000)
    counts = pooled(
        protocol.added(each, keys, protocol.trials_of(each, trials, rows, length), faults)
        for each in recordings
    )
    return {name: net_of_chance(counts, name) for name in faults if counts[f"{name} tried"]}


def missed(figures: Figures, arl: float) -> list[str]:
    return [
        f"ARL {arl:g}: {name} is {figures[name]:.3g}, not within {least:g} to {most:g}"
        for name, (least, most) in (TARGETS.get(arl, {}) | AT_ANY_BUDGET).items()
        if name in figures and not least <= figures[name] <= most
    ]


def shown(figures: Figures) -> dict[str, object]:
    plain = ("false", "over forecast", "ratio")
    return {name: f"{value:.3g}" if name in plain else f"{value:.0%}" for name, value in figures.items()}
