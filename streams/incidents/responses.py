"""What people say of an incident: that they have seen it, whether it was real, and notes."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from monitors.baseline.decider import Verdict
from streams.incidents.record import Incident, Remark, Stamp, moment
from streams.signals import timestamp

LONGEST_NAME, LONGEST_NOTE = 100, 2000
#: The bytes of an incident's notes together, so that its record fits in a Kafka message.
_NOTES_BYTES = 50_000


class Response(msgspec.Struct, frozen=True, omit_defaults=True):
    """A verdict acknowledges too. A note alone does not."""

    by: str
    acknowledge: bool = False
    verdict: Verdict | None = None
    note: str | None = None

    def check(self, incident: Incident) -> None:
        """Raise a ValueError if it cannot be given."""
        if not (self.acknowledge or self.verdict or self.note is not None):
            raise ValueError("give an acknowledgement, a verdict or a note")
        for what, text, most in (("name", self.by, LONGEST_NAME), ("note", self.note, LONGEST_NOTE)):
            if text is not None and not 0 < len(text.strip()) <= len(text) <= most:
                raise ValueError(f"the {what} must have from 1 to {most:,} characters, and not only spaces")
            if text and text != text.encode(errors="replace").decode():
                raise ValueError(f"the {what} is not valid text; write it in UTF-8")
        if self.note and not _has_room(incident, self.note):
            raise ValueError(f"the notes of incident {incident.id} are full, at {_NOTES_BYTES:,} bytes")


class LoggedResponse(NamedTuple):
    """A response, with when it was given in seconds since 1970, and its place among all that were."""

    place: int
    time: float
    response: Response


def answered(incident: Incident, responses: Iterable[LoggedResponse]) -> Incident:
    """The incident after these responses, in order. Giving them all again changes nothing."""
    for _, time, response in responses:
        stamp = Stamp(response.by, timestamp(int(time * 1000) * 10**6) or "")
        is_current = time >= moment(incident.paged_again)
        if (response.verdict or (response.acknowledge and is_current)) and not incident.acknowledged:
            incident = replace(incident, acknowledged=stamp)
        if response.verdict:
            incident = replace(incident, verdict=response.verdict, judged=stamp)
        note = Remark(stamp.by, stamp.at, response.note or "")
        if note.text and note not in incident.notes and _has_room(incident, note.text):
            incident = replace(incident, notes=(*incident.notes, note))
    return incident


def _has_room(incident: Incident, note: str) -> bool:
    return len(msgspec.json.encode((incident.notes, note))) <= _NOTES_BYTES
