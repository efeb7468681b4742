"""What the detectors have yet to be told of an incident's verdict."""

from collections import defaultdict

from monitors.baseline.decider import Verdict
from streams.incidents.record import Alarm, ChartKey, Incident
from streams.pipeline.verdicts import Judgement


class LoggedJudgements:
    """The latest judgement that the control topic holds, of each chart of each incident."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, ChartKey], Judgement] = {}
        self._verdicts: dict[str, Verdict | None] = {}

    def verdict_on(self, incident: str) -> Verdict | None:
        return self._verdicts.get(incident)

    def note(self, judgement: Judgement) -> None:
        self._latest[judgement.incident, (judgement.monitor, judgement.stream, judgement.recipe)] = judgement
        self._verdicts[judgement.incident] = judgement.verdict

    def news(self, incident: Incident) -> list[Judgement]:
        """One for each chart whose verdict or number of alarms has changed. Hard limits take no verdict."""
        by_chart: dict[ChartKey, list[Alarm]] = defaultdict(list)
        for alarm in incident.alarms:
            if not alarm.hard_limit:
                by_chart[alarm.chart].append(alarm)
        news = []
        for chart, own in by_chart.items():
            last, count = self._latest.get((incident.id, chart)), sum(alarm.count for alarm in own)
            was, told = (last.verdict, last.alarms) if last and last.verdict else (None, 0)
            if (incident.verdict or was) and (was, told) != (incident.verdict, count):
                ends = (own[0].id, own[0].reading), (own[-1].id, own[-1].reading)
                news.append(Judgement(incident.id, *chart, incident.verdict, count, *ends, was, told))
        return news
