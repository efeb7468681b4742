"""An explainer's journal, from format 3's chain of single readings to format 4's chain of blocks."""

from collections.abc import Iterator

import numpy as np

from streams.migrate.layouts import Records
from streams.migrate.steps import Plain

_ENTRY = np.dtype([("time", "<f8"), ("value", "<f8"), ("previous", "<i4"), ("tag", "<i4")])
#: Of a channel, only the place of its newest reading, which becomes that of its newest block.
_CHANNEL = np.dtype({"names": ["entry"], "formats": ["<i4"], "offsets": [20], "itemsize": 56})
_READINGS = 20
_BLOCK = np.dtype(
    [
        *((name, "<f8") for name in ("first", "step", "earliest")),
        *((name, "<i4") for name in ("previous", "channel", "tag")),
        *((name, "i1") for name in ("count", "width", "unsaved", "unused")),
        ("cells", "<f8", (_READINGS, 3)),
    ]
)


def in_blocks(sections: list[Plain]) -> Iterator[Plain]:
    """One monitor's sections of channels and of the journal, in the order in which they were saved."""
    channels, entries = _table(sections, "channels", _CHANNEL), _table(sections, "journal", _ENTRY)
    chains, previous, newest = [], entries["previous"].tolist(), np.full(len(channels), -1)
    for channel, entry in enumerate(channels["entry"].tolist()):
        chain = []
        while entry >= 0:
            chain.append(entry)
            entry = previous[entry]
        chains.append((channel, entries[chain[::-1]]))
    made = 0
    for channel, own in filter(lambda chain: len(chain[1]), chains):
        blocks = _blocks(own)
        rows = np.arange(made, made := made + len(blocks))
        blocks["channel"], blocks["previous"], newest[channel] = channel, np.r_[-1, rows[:-1]], rows[-1]
        stored = {"table": "journal", "rows": rows.astype("<i8").tobytes(), "lines": _bytes(blocks)}
        yield sections[0] | stored | {"names": ()}
    for section in sections:
        if section["table"] == "channels":
            lines = _lines(section, _CHANNEL)
            lines["entry"] = newest[_rows(section)]
            yield section | {"lines": _bytes(lines)}


def _blocks(entries: Records) -> Records:
    starts = np.arange(0, len(entries), _READINGS)
    blocks, cells = np.zeros(len(starts), _BLOCK), np.zeros((len(starts) * _READINGS, 3))
    cells[: len(entries)] = np.c_[entries["value"], entries["time"], entries["tag"]]
    blocks["cells"], blocks["width"], blocks["tag"] = cells.reshape(-1, _READINGS, 3), 3, -1
    blocks["count"] = np.diff(starts, append=len(entries))
    blocks["earliest"] = np.minimum.reduceat(entries["time"], starts)
    return blocks


def _table(sections: list[Plain], name: str, kind: np.dtype[np.void]) -> Records:
    own = [section for section in sections if section["table"] == name]
    table = np.zeros(max((int(_rows(section).max()) + 1 for section in own), default=0), kind)
    for section in own:
        table[_rows(section)] = _lines(section, kind)
    return table


def _rows(section: Plain) -> Records:
    return np.frombuffer(section["rows"], "<i8")


def _lines(section: Plain, kind: np.dtype[np.void]) -> Records:
    """They are stored with the bytes of each field together."""
    return np.frombuffer(section["lines"], np.uint8).reshape(kind.itemsize, -1).T.copy().view(kind)[:, 0]


def _bytes(lines: Records) -> bytes:
    return lines[:, None].view(np.uint8).tobytes(order="F")
