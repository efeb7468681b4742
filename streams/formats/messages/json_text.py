"""JSON as producers write it."""

import json
from itertools import accumulate
from typing import Any

import msgspec

from streams.formats.messages.rejects import MAX_DEPTH, Refused, shown

_decode = msgspec.json.Decoder().decode
_STEPS = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
_NOT_BRACKETS = bytes(byte for byte in range(256) if byte not in _STEPS)


def load(text: bytes) -> Any:
    """Standard JSON, and also a byte-order mark and the NaN and Infinity that Python writes."""
    if text.count(b"[") + text.count(b"{") > MAX_DEPTH and _depth(text) > MAX_DEPTH:
        raise Refused("too_deep", f"the message is nested more than {MAX_DEPTH} deep")
    try:
        return _decode(text)
    except (ValueError, msgspec.DecodeError):
        pass
    try:
        return json.loads(text.decode("utf-8-sig"))
    except ValueError as error:
        raise Refused("malformed", f"{shown(text)} is not JSON: {error}") from None


def _depth(text: bytes) -> int:
    outside_strings = text.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"')[::2]
    brackets = b"".join(outside_strings).translate(None, _NOT_BRACKETS)
    return max(accumulate(map(_STEPS.__getitem__, brackets)), default=0)
