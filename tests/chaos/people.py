"""People who answer incidents while things go wrong, and what the topics hold of both afterwards."""

import random
import time
from collections import Counter
from dataclasses import dataclass

from streams.config.load import load
from streams.control.command_log import CommandLog
from streams.control.commands import Judge, Respond, submit
from streams.errors import UserError
from streams.incidents.grouper import group
from streams.incidents.judgements import LoggedJudgements
from streams.incidents.record import decode
from streams.incidents.responses import Response
from streams.incidents.service.reading import read_store
from streams.kafka import clients


@dataclass
class IncidentVerdict:
    incidents: int = 0
    responses: int = 0
    #: Alarms whose detectors were told of a verdict.
    judged: int = 0
    #: Incidents that signals which came late showed to be part of others.
    merged: int = 0
    #: Incidents whose alarms are not those of one in a calm pass. An answer or a long chatter can do that.
    regrouped: int = 0
    #: Alarms: in no incident, in several or with no signal, and open though they cleared or the reverse.
    lost: int = 0
    doubled: int = 0
    misclosed: int = 0
    #: Incidents whose last record is not their latest, responses that are not in it, and verdicts that the
    #: detectors were not told of exactly once.
    outdated: int = 0
    unheard: int = 0
    mistold: int = 0

    @property
    def exact(self):
        return not any((self.lost, self.doubled, self.misclosed, self.outdated, self.unheard, self.mistold))


class People:
    def __init__(self, app, seed):
        self._app, self._chance, self._store = app, random.Random(seed), None
        self._kafka = load(app.config).kafka
        #: Each incident's id and a response to it, in order.
        self.said = []

    def respond(self):
        """To a few of the latest incidents, and now and then to one that has been answered before."""
        try:
            self._store = self._store or read_store(self._kafka)
        except UserError:  # no worker has started yet
            return
        clients.persist(self._store.read_incidents, "read the incidents", 120)
        latest = [card.id for card in self._store.archive.matching()][-60:]
        chosen = self._chance.sample(latest, min(len(latest), 2))
        for name in chosen + [name for name, _ in self._chance.sample(self.said, len(self.said) > 4)]:
            verdict = self._chance.choice([None, "real", "false", "planned"])
            response = Response("ana", not verdict, verdict, f"note {len(self.said)}")
            submit(self._kafka, Respond((name,), response))
            self.said.append((name, response))

    def wait_until_heeded(self, timeout=60):
        """Until the workers have nothing more to write of incidents, if that happens."""
        deadline, log = time.monotonic() + timeout, CommandLog(self._kafka)
        while time.monotonic() < deadline:
            self._app.incidents()
            log.refresh()
            last, _ = _records(self._app)
            if not _unheard(last, self.said) and not _mistold(last, log)[0]:
                return
            time.sleep(1)


def judge_incidents(app, signals, log, said, rules):
    """Compare the incident topic with the `signals` of a calm pass, and with what people `said`."""
    last, highest = _records(app)
    incidents = [each for each in last.values() if not each.merged_into]
    verdict = IncidentVerdict(len(incidents), len(said), merged=len(last) - len(incidents))
    verdict.outdated = sum(each.revision < highest[each.id] for each in last.values())
    verdict.unheard = _unheard(last, said)
    verdict.mistold, verdict.judged = _mistold(last, log)

    raised = {signal.id: signal for signal in signals if signal.kind == "alarm"}
    still_open = raised.keys() - {signal.alarm for signal in signals}
    held = [alarm for each in incidents for alarm in each.alarms]
    # Alarms that chatter are listed as one, so they are compared by their number on each chart.
    balance = Counter((each.monitor, each.stream, each.recipe or None) for each in raised.values())
    for alarm in held:
        balance[alarm.chart] -= alarm.count
    verdict.lost = sum(max(count, 0) for count in balance.values())
    verdict.doubled = sum(max(-count, 0) for count in balance.values())
    verdict.doubled += len(held) - len({alarm.id for alarm in held} & raised.keys())
    verdict.misclosed = len(still_open ^ {alarm.id for alarm in held if alarm.is_open})

    def shapes(some):
        return {(each.alarms[0].id, sum(alarm.count for alarm in each.alarms)) for each in some}

    verdict.regrouped = len(shapes(incidents) - shapes(group(signals, rules)))
    return verdict


def _records(app):
    """The last record of each incident, and its highest revision."""
    last, highest = {}, Counter()
    for message in app.cluster.read(f"{app.id}-incidents"):
        incident = decode(message.value())
        last[incident.id], highest[incident.id] = incident, max(highest[incident.id], incident.revision)
    return last, highest


def _unheard(last, said):
    def survivor(name):
        return survivor(last[name].merged_into) if last[name].merged_into else name

    verdicts = {survivor(name): response.verdict for name, response in said if response.verdict}
    missing = sum(last[name].verdict != verdict for name, verdict in verdicts.items())
    for name, response in said:
        incident = last[survivor(name)]
        missing += [note.text for note in incident.notes].count(
            response.note
        ) != 1 or not incident.acknowledged
    return missing


def _mistold(last, log):
    """Faults, and alarms judged. Each judgement goes on from the last, up to the incident's."""
    told, latest, wrong = LoggedJudgements(), {}, 0
    for each in (one for c in log.commands if isinstance(c.action, Judge) for one in c.action.judgements):
        key = each.incident, each.monitor, each.stream, each.recipe
        wrong += (each.was, each.told) != latest.get(key, (None, 0))
        latest[key] = each.verdict, each.alarms
        told.note(each)
    wrong += sum(len(told.news(incident)) for incident in last.values())
    return wrong, sum(alarms for _, alarms in latest.values())
