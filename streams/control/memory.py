"""`limits.memory_mb` as a number of streams.

Each stream is reckoned at the most that it can ever take, so no input and no relearn can pass the cap. The
number is logged with the rules: which streams get a place then depends on nothing but the log.
"""

from bisect import bisect_right
from collections.abc import Callable

from msgspec.structs import replace

from streams.config.settings import Rules
from streams.errors import UserError
from streams.pipeline.batch import Tally
from streams.pipeline.joins.watermarks import MOST_HELD
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner

#: What a name takes beside its own bytes, in the table of names and in each monitor's index of it.
_INDEXES = 64
#: A join's waiting readings, as a share of each partition. At most half of them are repartitioned ones.
_JOIN = MOST_HELD * 80 // 2


def _runner_bytes(runner: MonitorRunner, name: int) -> int:
    monitor, bank = runner.monitor, runner.bank
    names = 1 + len(monitor.fields) + 2 * bool(monitor.baseline_per)
    registers = sum(8 * register.cells.shape[1] + name for register in runner.registers.values())
    stages = sum(stage.bytes_a_stream for stage in runner.stages)
    return 8 * (bank.layout.width + bank.baseline.scratch) + names * name + registers + stages


def _reckoner(rules: Rules) -> Callable[[int], int]:
    """The most bytes that a partition can take, by the number of streams that each monitor may have."""
    name = rules.limits.name_bytes + _INDEXES
    runners = Pipeline(rules, "", Tally()).runners.values()
    each = sum(_runner_bytes(runner, name) for runner in runners) + 2 * name * any(
        s.asset for s in rules.sources
    )
    joins = _JOIN * sum(runner.join is not None for runner in runners)

    def most(streams: int) -> int:
        return (
            streams * each + joins + name * replace(rules.limits, streams_per_partition=streams).spare_names
        )

    return most


def fitted(rules: Rules, partitions: int) -> Rules:
    """`rules`, with few enough streams on each of so many partitions."""
    limits = rules.limits
    if limits.memory_mb is None:
        return rules
    most = _reckoner(rules)
    streams = bisect_right(
        range(1, limits.streams_per_partition + 1), limits.memory_mb * 10**6 // partitions, key=most
    )
    if not streams:
        needed = partitions * most(1) // 10**6 + 1
        raise UserError(f"limits.memory_mb: {partitions} partitions need {needed} for even one stream each")
    return replace(rules, limits=replace(limits, streams_per_partition=streams))


def promise(rules: Rules, partitions: int) -> str:
    """The cap, for the log."""
    streams = rules.limits.streams_per_partition
    return (
        f"each monitor takes up to {streams:,} streams on each of {partitions} partitions, which is at most "
        f"{partitions * _reckoner(rules)(streams) / 1e6:,.0f} MB of state if every place is taken; "
        "limits.memory_mb sets a lower cap"
    )
