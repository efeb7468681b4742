"""The gauges of the machines that most need attention. There are only so many, however large the fleet."""

from collections.abc import Sequence

from streams.incidents.archive import Archive
from streams.metrics.catalogue import Families
from streams.pipeline.status.directory import Directory
from streams.pipeline.status.survey import Survey
from streams.views.machines import CONDITIONS, NEEDS_ATTENTION, IncidentBriefs, of_streams, whole

_TRENDS = {"growing": 1, "steady": 0, "recovering": -1}


class MachineGauges:
    """It remembers each stream's asset, and each open incident, from one scrape to the next."""

    def __init__(self) -> None:
        self._directory, self._incidents = Directory(), IncidentBriefs()

    def add(self, families: Families, surveys: Sequence[Survey], archive: Archive, cap: int) -> None:
        add = families.add
        own = of_streams(surveys, self._directory, most=cap)
        machines = whole([own], self._incidents.follow(archive))
        listed = sum(each.state in NEEDS_ATTENTION for each in machines)
        add("assets_hidden", max(listed - cap, sum(own.states[state] for state in NEEDS_ATTENTION) - cap, 0))
        for machine in machines[:cap]:
            asset = machine.asset
            add("asset_attention", CONDITIONS[::-1].index(machine.state), asset=asset)
            add("asset_open_incidents", machine.open, asset=asset)
            add("asset_streams_not_watched", machine.not_watched, asset=asset)
            if machine.trend:
                add("asset_trend", _TRENDS[machine.trend], asset=asset)
            for monitor, stream, state in {(s.monitor, s.stream, s.state) for s in machine.sensors}:
                add("asset_stream_not_watched", 1, asset=asset, monitor=monitor, stream=stream, state=state)
            for (monitor, stream), offset in {(o.monitor, o.stream): o.offset for o in machine.apart}.items():
                add("asset_stream_apart", offset, asset=asset, monitor=monitor, stream=stream)
