"""What an edit does to a monitor's streams, and the words for it."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from monitors.arrays import Ints
from streams.pipeline.runner import MonitorRunner
from streams.wording import counted

Effect = Literal[
    "unwatched", "dropped", "unread", "relearned", "expired", "calibrated", "restarted", "restored"
]

_NAMED = 3
_WORDS: dict[Effect, str] = {
    "unwatched": "stops watching {}",
    "dropped": "gets no more readings of {} from their topic",
    "unread": "gets no more readings of {}",
    "relearned": "starts the learning of {} again",
    "expired": "forgets {} after a shorter silence than now (limits.expire_after, in which m is minutes)",
    "calibrated": "takes the baselines of {} from the new calibration",
    "restarted": "restarts the statistics of {}, and loses no learning",
    "restored": "puts back the baselines that an earlier edit took from {}",
}


class Cost(NamedTuple):
    """`alarms` are the open ones that it affects, and `examples` the first few streams."""

    monitor: str
    effect: Effect
    streams: int
    alarms: int
    examples: tuple[str, ...]
    why: str = ""

    @classmethod
    def of(cls, runner: MonitorRunner, effect: Effect, rows: Ints, alarms: int) -> "Cost":
        examples = tuple(stream for stream, _ in runner.stream_index.streams(rows[:_NAMED]))
        return cls(runner.monitor.name, effect, len(rows), alarms, examples)

    @property
    def is_loss(self) -> bool:
        return self.effect in ("unwatched", "dropped", "unread", "relearned", "expired")

    def __str__(self) -> str:
        names = ", ".join(map(repr, self.examples)) + ", ..." * (self.streams > len(self.examples))
        streams = f"{counted(self.streams, 'stream')} ({names})" if self.streams else "any of its streams"
        alarms = counted(self.alarms, "open alarm")
        closing = f"; that {'strands' if self.effect == 'unread' else 'closes'} {alarms}" * bool(self.alarms)
        return f"monitor {self.monitor!r} {_WORDS[self.effect].format(streams)}{self.why}{closing}"


def totals(costs: Iterable[Cost]) -> list[Cost]:
    """The costs of several partitions, added up."""
    found: dict[tuple[str, Effect], Cost] = {}
    for cost in costs:
        if before := found.get(cost[:2]):
            sums = before.streams + cost.streams, before.alarms + cost.alarms
            found[cost[:2]] = Cost(*cost[:2], *sums, (before.examples + cost.examples)[:_NAMED], before.why)
        else:
            found[cost[:2]] = cost
    return list(found.values())
