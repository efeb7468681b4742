"""Decoding a few messages, and holding the scanner to the general reader."""

import json
from copy import copy

import numpy as np

from streams.formats.columns import Records, Spans, Wanted
from streams.formats.messages import REASONS, Source, decoder

SECOND = 10**9
#: 2026-01-01T00:00:00Z
T0 = 1767225600 * SECOND
#: The timestamp of every record that `records` makes.
ARRIVAL = T0 + 999 * SECOND
PLAIN = {"stream": "{sensor}", "value": "value", "time": "ts"}


def encoded(message):
    if message is None or isinstance(message, bytes):
        return message
    return (message if isinstance(message, str) else json.dumps(message)).encode()


def records(messages, keys=None, headers=(), topic="plant"):
    count = len(messages)
    keys = Spans.of(map(encoded, keys or [None] * count))
    values = Spans.of(map(encoded, messages))
    return Records(topic, keys, values, np.arange(count), np.full(count, ARRIVAL), lambda index: headers)


def listed(readings):
    """Each reading as (stream, value, time)."""
    names = [readings.streams[index].decode() for index in range(len(readings))]
    return list(zip(names, readings.values.tolist(), readings.times.tolist(), strict=True))


def exactly(readings):
    """Everything in `readings`, in a form that tells 0.0 from -0.0 and 1.0 from True."""
    return repr((listed(readings), readings.records.tolist(), readings.context, readings.rejects))


def checked(decode, batch):
    """Decode, and check the contract and that the general reader alone gives the same."""
    decode(records([]))  # so that the scanner is used for a small batch too
    readings = decode(batch)
    general = copy(decode)
    general.scanner = None
    assert exactly(readings) == exactly(general(batch))
    assert np.isfinite(readings.values).all()
    assert (np.diff(readings.records) >= 0).all()
    assert all(reject.reason in REASONS and reject.detail.encode() for reject in readings.rejects)
    accounted = {*readings.records.tolist(), *(reject.record for reject in readings.rejects)}
    assert accounted == set(range(len(batch)))
    return readings


def decode(*messages, key=None, headers=(), context=(), components=(), **settings):
    function = decoder(Source(topic="plant", **settings), Wanted(context, components))
    return checked(function, records(messages, [key] * len(messages), headers))


def read(*messages, **settings):
    """The readings as (stream, value, time), then the reason for each reject."""
    readings = decode(*messages, **settings)
    return listed(readings) + [reject.reason for reject in readings.rejects]


def left_by_scanner(decode, batch):
    return np.flatnonzero(decode.scanner.read(batch, np.zeros(len(batch), bool))[1]).tolist()
