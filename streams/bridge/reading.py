"""What the bridge writes. A record is a JSON array of these, which the format `bridge` reads."""

from typing import Any

import msgspec


class Reading(msgspec.Struct, gc=False):
    #: The record's key.
    asset: str
    sensor: str
    value: Any
    #: As the payload gave it, so that the source's `timezone` applies; else its arrival in nanoseconds.
    ts: Any
    quality: Any = "good"
