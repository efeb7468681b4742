"""Whether a monitor's streams need gathering, judged from the latest messages when it is configured."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from streams.config.monitor import Monitor
from streams.config.resolved import Spread
from streams.config.settings import Rules
from streams.formats.asset_names import asset_in
from streams.formats.columns import Readings, Records
from streams.formats.messages import decoder
from streams.pipeline.stages.vectors import split
from streams.pipeline.state.stream_index import matcher


def spread_of(monitor: Monitor, rules: Rules, samples: Iterable[Records]) -> Spread:
    whole: list[bool] = []
    keys: dict[str | None, set[bytes | None]] = defaultdict(set)
    streams: set[bytes] = set()
    for records in samples:
        source = rules.source_of(records.topic)
        assert source
        readings = decoder(source, rules.wanted)(records)
        names = readings.streams.listed()
        whole += _self_sufficient(monitor, readings, names)
        streams.update(names)
        for name, record in zip(names, readings.records.tolist(), strict=True):
            # A name says nothing of an asset that a template gives, or of a lone stream's drivers.
            asset = asset_in(name.decode(errors="replace"), rules.asset_mark)
            keys[asset].add(None if source.asset or asset is None else records.keys[record])
    if whole and all(whole):
        return "in_message"
    one_key = len(streams) > len(keys) and all(len(own) == 1 and all(own) for own in keys.values())
    return "one_key" if one_key else "unknown"


def _self_sufficient(monitor: Monitor, readings: Readings, names: list[bytes]) -> list[bool]:
    """For each of the monitor's readings, whether its message has all that it needs."""
    matches = matcher(monitor.streams)
    owners = [split(name, monitor.fields) if monitor.fields else (name, 0) for name in names]
    own = [i for i, (owner, part) in enumerate(owners) if part >= 0 and matches(owner.decode())]
    siblings = np.bincount(readings.records[own], minlength=int(readings.records.max(initial=0)) + 1)
    return [
        not monitor.explained_by
        and siblings[readings.records[i]] >= len(monitor.fields)
        and all(readings.context[field][i] is not None for field in monitor.looked_up)
        for i in own
    ]
