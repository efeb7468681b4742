"""A machine whose rows go through a pipeline, with its incidents and a person's verdicts on them."""

import copy

import numpy as np
from msgspec.structs import replace

from streams.incidents.grouper import group
from streams.incidents.judgements import LoggedJudgements
from streams.pipeline.batch import Tally
from streams.pipeline.sizing import all_open_sizes
from streams.pipeline.state.snapshot import Snapshots, restore
from tests.support.feeding import Log

#: What `init` writes for the Tennessee Eastman plant.
PLANT = '[budget]\nfalse_alarm_every = "30d"\n[[monitor]]\nname = "all"\nexplained_by = "*"\n'
PLANT_TAGS = [f"XMEAS{n:02}" for n in range(1, 42)] + [f"XMV{n:02}" for n in range(1, 12)]


def plant_rows(folder, first="d01", second="d05"):
    """A healthy start, a fault for rows 1,620 to 2,100, health again, and a second fault from row 3,220."""
    healthy = np.loadtxt(folder / "d00_te.dat")
    runs = (np.loadtxt(folder / f"{first}_te.dat")[:640], healthy, np.loadtxt(folder / f"{second}_te.dat"))
    return np.vstack([np.loadtxt(folder / "d00.dat").T, healthy, *runs])


def wandering(rows, streams, seed):
    """Streams with memory and heavy tails, and an sd near 1, which get learned limits."""
    rng = np.random.default_rng(seed)
    noise, values = rng.standard_t(4, (rows, streams)) * np.exp(np.sin(np.arange(rows) / 40))[:, None], []
    level = np.zeros(streams)
    for row in noise:
        values.append(level := 0.9 * level + row)
    return np.array(values) / np.std(values)


class Machine(Log):
    """Its streams are `m/0`, `m/1` and so on, or with `apart` each is an asset of its own."""

    def __init__(self, toml, interval, apart=False):
        super().__init__(toml)
        self.signals, self.rows = [], 0
        self._interval, self._apart, self._told = interval, apart, LoggedJudgements()

    @property
    def view(self):
        (runner,) = self.pipeline.runners.values()
        return runner.bank.view

    def send(self, rows):
        rows = np.asarray(rows, float)
        if not len(rows):
            return []
        rows = rows.reshape(len(rows), -1)
        names = [f"m{n}/s" if self._apart else f"m/{n}" for n in range(rows.shape[1])]
        ticks = np.repeat(np.arange(len(rows)), len(names))
        seconds = (self.rows + ticks) * self._interval
        signals = self.feed(names * len(rows), rows.ravel(), seconds, ticks)
        self.signals += signals
        self.rows += len(rows)
        return signals

    def copy(self):
        """One that goes on from this one's stored state."""
        other = copy.copy(self)
        other.pipeline = restore(Snapshots(self.pipeline).take(full=True)[1], "t", Tally())
        other.signals, other._told = self.signals[:], copy.deepcopy(self._told)
        return other

    def incidents(self):
        return group(self.signals, self.pipeline.rules, all_open_sizes(self.pipeline.runners.values()))

    def judge(self, verdict, during=((0, np.inf),)):
        """Give a verdict on the incidents that have an alarm in one of these spans of readings."""
        for incident in self.incidents():
            if any(first <= alarm.reading < last for alarm in incident.alarms for first, last in during):
                news = self._told.news(replace(incident, verdict=verdict))
                self.pipeline.judge(news)
                for each in news:
                    self._told.note(each)
