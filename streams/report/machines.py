"""The machines of a file, as they stood at its end."""

from collections.abc import Container, Sequence

import numpy as np

from monitors.arrays import Bools
from streams.incidents.record import Incident
from streams.pipeline.status.directory import Directory
from streams.pipeline.status.survey import STATES, Survey
from streams.report.content import ReportContent
from streams.views.machines import IncidentBriefs, Machine, of_streams, whole


def machines_at_end(found: ReportContent, incidents: Sequence[Incident]) -> list[Machine]:
    """All of them, the most pressing first."""
    ended = [_at_end(each.survey, found) for each in found.standings.values()]
    part = of_streams(ended, Directory(), most=sum(len(each.state) for each in ended))
    return whole([part], IncidentBriefs.of(incidents))


def _at_end(survey: Survey, found: ReportContent) -> Survey:
    """As the report has its streams. One that has not been charted by now never will be."""
    streams = survey.runner.stream_index.streams(np.arange(len(survey.state)))

    def among(names: Container[str]) -> Bools:
        return np.array([name in names for name, _ in streams], np.bool_)

    monitor = survey.runner.monitor.name
    alarmed = among(
        {line.stream for line in found.lines if (line.monitor, line.condition) == (monitor, "alarm")}
    )
    unseen = (survey.view.exposure == 0) & ~survey.ledger.alarmed
    state = np.select([alarmed, unseen], [STATES.index("alarm"), STATES.index("unwatched")], survey.state)
    doubts = survey.doubts | {"absent": among(found.absences)}
    return survey._replace(state=state, doubts=doubts).with_silent(np.flatnonzero(among(found.stops)))
