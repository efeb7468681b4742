"""One `[[monitor]]` table."""

import re
from typing import Literal

from msgspec import field

from monitors.detector.durations import seconds
from monitors.detector.settings import DetectorSettings
from monitors.detector.table import Table
from streams.formats.messages.source import template

#: Labels that the metrics and alerts, or Prometheus itself, already use.
_TAKEN_LABELS = {"monitor", "stream", "side", "severity", "state", "job", "instance", "alertname", "chart"}
#: As a gate's field, this is the charted value itself, unless the message has a field of that name.
OWN_VALUE = "value"


class Gate(Table, frozen=True):
    """Chart a reading only if a field of its message, or else a stream of its asset, passes a test."""

    field: str
    equals: bool | float | str | tuple[bool | float | str, ...] | None = None
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        if self.equals is None and self.above is None and self.below is None:
            raise ValueError("say what the field must be, with equals, above or below")

    @property
    def options(self) -> tuple[bool | float | str | None, ...]:
        return self.equals if isinstance(self.equals, tuple) else (self.equals,)


class Monitor(DetectorSettings, frozen=True):
    """A detector, the streams that it applies to, and how its signals are labelled."""

    streams: str | tuple[str, ...] = "*"
    when: Gate | tuple[Gate, ...] | None = None
    #: How long a stream stays uncharted after its gates have opened.
    settle: str | None = None
    #: How much of the history in its topics it learns from when it is new or edited.
    learn_from: str | None = None

    stale_after: str | None = None
    severity: Literal["critical", "warning", "info"] = "warning"
    labels: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stale_after not in (None, "never"):
            seconds(self.stale_after)
        if self.learn_from is not None:
            seconds(self.learn_from)
        if self.peers not in (None, "*") and not self.peer_fields:
            raise ValueError(f'peers is "*", or a template such as "{{site}}", not {self.peers!r}')
        if self.settle is not None:
            seconds(self.settle)
            if not self.when:
                raise ValueError("settle counts from when a gate opens, so it needs `when`")
        for label in self.labels:
            if label in _TAKEN_LABELS or not re.fullmatch(r"[a-zA-Z][a-zA-Z0-9_]*", label):
                taken = ", ".join(sorted(_TAKEN_LABELS))
                raise ValueError(f"label {label!r} must be letters, digits and _, and none of {taken}")

    @property
    def gates(self) -> tuple[Gate, ...]:
        return (self.when,) if isinstance(self.when, Gate) else self.when or ()

    @property
    def context(self) -> tuple[str, ...]:
        """The other fields of a message that this monitor reads."""
        names = (*(gate.field for gate in self.gates), self.baseline_per, self.subgroup_by, self.out_of)
        return tuple(dict.fromkeys(name for name in (*names, *self.peer_fields) if name))

    @property
    def peer_fields(self) -> list[str]:
        """The fields that `peers` names."""
        return [path for _, path in template(self.peers or "", "peers") if path]

    @property
    def looked_up(self) -> tuple[str, ...]:
        """Those that another stream stands in for, where a message lacks them."""
        names = (
            *(gate.field for gate in self.gates if gate.field != OWN_VALUE),
            self.baseline_per,
            self.out_of,
        )
        return tuple(dict.fromkeys(name for name in names if name))

    @property
    def joined(self) -> tuple[str, ...]:
        """The other streams that it may need: each of the same asset, or a whole name."""
        return tuple(dict.fromkeys((*self.looked_up, *(name for name in self.drivers if name != "*"))))

    @property
    def joins_all(self) -> bool:
        """Whether it needs all the other streams of an asset."""
        return "*" in self.drivers

    @property
    def needs_siblings(self) -> bool:
        """Whether it needs other streams whatever fields a message has."""
        return bool(self.fields) or self.explained

    @property
    def joins(self) -> bool:
        return self.needs_siblings or bool(self.looked_up)
