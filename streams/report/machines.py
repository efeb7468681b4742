"""The machines of a file, as they stood at its end."""

from collections.abc import Collection, Sequence

import numpy as np

from streams.incidents.record import Incident
from streams.pipeline.status.directory import Directory
from streams.pipeline.status.survey import STATES, Survey
from streams.report.content import ReportContent
from streams.views.machines import IncidentBriefs, Machine, of_streams, whole


def machines_at_end(found: ReportContent, incidents: Sequence[Incident]) -> list[Machine]:
    """All of them, the most pressing first."""
    ended = [_at_end(each.survey, found.stops) for each in found.standings.values()]
    part = of_streams(ended, Directory(), most=sum(len(each.state) for each in ended))
    return whole([part], IncidentBriefs.of(incidents))


def _at_end(survey: Survey, stopped: Collection[str]) -> Survey:
    """A stream that is still learning never will be watched, and one that `stopped` is silent."""
    state = np.where(survey.in_state("learning"), STATES.index("unwatched"), survey.state)
    names = survey.runner.stream_index.streams(np.arange(len(state))) if stopped else []
    return survey._replace(state=state).with_silent(np.flatnonzero([name in stopped for name, _ in names]))
