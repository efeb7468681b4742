"""What a relation has learned, and why its stream has no expected value, as findings."""

from collections.abc import Callable, Iterator
from typing import Any

from monitors.explain import records
from monitors.explain.records import Tables
from monitors.explain.terms import SHAPES
from monitors.findings import Finding, note

#: A sibling is worth naming if it moves the stream by this many residual sd.
_NOTABLE = 0.3
_NAMED_AT_MOST = 4
_HOLDS = {
    records.MISSING: "unheard",
    records.OLD: "old",
    records.OUTSIDE: "outside",
    records.BLAMED: "faulty",
    records.SETTLING: "settling",
}


def findings(tables: Tables, row: int, name: Callable[[int], str]) -> Iterator[Finding]:
    """What a person should know of a stream's expected value. `name` gives a channel's."""
    relation = tables.relations[row]
    if relation["phase"] == records.UNEXPLAINED and relation["named"]:
        yield note("unexplainable")
    elif relation["phase"] == records.EXPLAINED and not relation["tentative"]:
        terms = _notable_terms(tables, row, name)
        yield note("explained", terms=terms, more=relation["terms"] - len(terms), sd=relation["sd"])
    for peer in tables.peers[row]:
        if peer["borrowed"]:
            yield note("borrowed")
        if not peer["count"]:
            yield note("no_peers")
    if relation["hold"] != records.CLEAR:
        driver = None if relation["cause"] == records.NOBODY else name(int(relation["cause"]))
        yield note("no_expected_value", why=_HOLDS[int(relation["hold"])], driver=driver)
    if relation["held"]:
        whys = [why for bit, why in _HOLDS.items() if relation["holds"] >> bit & 1]
        yield note("had_no_expected_value", readings=int(relation["held"]), whys=whys)


def _notable_terms(tables: Tables, row: int, name: Callable[[int], str]) -> list[dict[str, Any]]:
    """The terms that were asked for or that matter, largest first. Their times are in seconds."""
    relation = tables.relations[row]
    terms, pace = tables.terms[row, : relation["terms"]], float(relation["pace"])
    sizes = [abs(t["weight"]) * tables.covariances[row, i * (i + 3) // 2] ** 0.5 for i, t in enumerate(terms)]
    ranked = sorted(range(len(terms)), key=lambda i: -sizes[i])
    return [
        {
            "driver": name(int(terms[i]["driver"])),
            "shape": SHAPES[terms[i]["shape"]],
            "delay": float(relation["delay"]) * pace / 1e6 if terms[i]["delayed"] else None,
            # This is the time constant of the continuous lag that has the same steps.
            "lag": (float(terms[i]["lag"]) + pace / 2) / 1e6 if terms[i]["lag"] > pace / 4 else None,
        }
        for rank, i in enumerate(ranked)
        if i < relation["named"] or rank == 0 or (rank < _NAMED_AT_MOST and sizes[i] >= _NOTABLE)
    ]
