"""What people say of an incident: that they have seen it, whether it was real, and notes."""

from collections import Counter
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from monitors.baseline.decider import Verdict
from streams.incidents.record import Incident, Remark, Stamp, VerdictChange, moment
from streams.signals import timestamp

LONGEST_NAME, LONGEST_NOTE = 100, 2000
#: A note is refused if an incident's notes would pass so many bytes. Several that race may all be accepted.
_NOTES_BYTES = 50_000
#: What a record in Kafka has room for. The control topic has everything.
_WRITTEN_NOTES_BYTES, _WRITTEN_CHANGES = 200_000, 50


class Response(msgspec.Struct, frozen=True, omit_defaults=True):
    """A verdict acknowledges too. A note alone does not."""

    by: str
    acknowledge: bool = False
    verdict: Verdict | None = None
    note: str | None = None
    #: Whether it takes the verdict back.
    withdraw: bool = False
    #: Whether it is for a flood, and so leaves the verdicts that people gave one by one.
    flood: bool = False
    #: Chosen by the sender. The same response with the same ticket is a retry, and counts once.
    ticket: str | None = None

    def check(self, incident: Incident) -> None:
        """Raise a ValueError if it cannot be given."""
        if not (self.acknowledge or self.verdict or self.withdraw or self.note is not None):
            raise ValueError("give an acknowledgement, a verdict or a note")
        for what, text, most in (("name", self.by, LONGEST_NAME), ("note", self.note, LONGEST_NOTE)):
            if text is not None and not 0 < len(text.strip()) <= len(text) <= most:
                raise ValueError(f"the {what} must have from 1 to {most:,} characters, and not only spaces")
            if text and text != text.encode(errors="replace").decode():
                raise ValueError(f"the {what} is not valid text; write it in UTF-8")
        if self.note and len(msgspec.json.encode((incident.notes, self.note))) > _NOTES_BYTES:
            raise ValueError(f"the notes of incident {incident.id} are full, at {_NOTES_BYTES:,} bytes")

    def spares(self, verdict: Verdict | None, *, given_together: bool) -> bool:
        """Whether it leaves an incident with this verdict as it is."""
        if self.withdraw:
            return not verdict or (self.flood and not given_together)
        return bool(self.flood and self.verdict and verdict)


class LoggedResponse(NamedTuple):
    """A response, with its place among all that were given, and when in seconds since 1970."""

    place: int
    time: float
    response: Response
    #: How many incidents it was for.
    together: int = 1


def answered(incident: Incident, responses: Iterable[LoggedResponse]) -> Incident:
    """The incident after all its responses, in order. Giving them all again changes nothing."""
    notes: list[Remark] = []
    trail: list[VerdictChange] = []
    for _, time, response, together in responses:
        stamp = Stamp(response.by, timestamp(int(time * 1000) * 10**6) or "")
        is_current = time >= moment(incident.paged_again)
        if (response.verdict or (response.acknowledge and is_current)) and not incident.acknowledged:
            incident = replace(incident, acknowledged=stamp)
        if response.note:
            notes.append(Remark(stamp.by, stamp.at, response.note))
        if (response.verdict or response.withdraw) and not (
            trail and response.spares(trail[-1].verdict, given_together=trail[-1].together > 1)
        ):
            trail.append(VerdictChange(stamp.by, stamp.at, response.verdict, together))
    if notes and (missing := Counter(notes) - Counter(incident.notes)):
        incident = replace(incident, notes=(*incident.notes, *missing.elements()))
    # The record alone has what was said before the control topic was last made.
    heard = {(each.by, each.at) for each in trail}
    trail[:0] = (each for each in _trail_of(incident) if (each.by, each.at) not in heard)
    if not trail:
        return incident
    last = trail[-1]
    judged = Stamp(last.by, last.at) if last.verdict else None
    return replace(incident, verdict=last.verdict, judged=judged, trail=tuple(trail))


def _trail_of(incident: Incident) -> tuple[VerdictChange, ...]:
    """A record of format 3 or earlier has only its last verdict."""
    if incident.trail or not (stamp := incident.judged):
        return incident.trail
    return (VerdictChange(stamp.by, stamp.at, incident.verdict, 1),)


def as_written(incident: Incident) -> Incident:
    """With no more than fits in a Kafka message. `answered` makes it whole again."""
    sizes = accumulate(len(msgspec.json.encode(note)) for note in incident.notes)
    notes = incident.notes[: sum(size <= _WRITTEN_NOTES_BYTES for size in sizes)]
    return replace(incident, notes=notes, trail=incident.trail[-_WRITTEN_CHANGES:])
