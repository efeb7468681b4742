"""What a relation has learned, and why its stream is not charted, in words."""

from collections.abc import Callable

from monitors.explain import records
from monitors.explain.records import Tables
from monitors.explain.terms import SHAPES

#: A sibling is worth naming if it moves the stream by this many residual sd.
_NOTABLE = 0.3
_NAMED_AT_MOST = 4
_HOLDS = {
    records.MISSING: "its driver {} has never been heard",
    records.OLD: "its driver {} has no recent value",
    records.OUTSIDE: "its driver {} is outside the range that it has seen",
    records.BLAMED: "its driver {} looks faulty",
    records.SETTLING: "its expected value is catching up after a gap",
}
_PAST_HOLDS = {
    records.MISSING: "a driver had not been heard",
    records.OLD: "a driver had no recent value",
    records.OUTSIDE: "a driver was outside the range that it has seen",
    records.BLAMED: "a driver looked faulty",
    records.SETTLING: "a lag was catching up",
}


def hindrance(tables: Tables, row: int, name: Callable[[int], str]) -> str | None:
    """Why the stream's last reading had no expected value. `name` gives a channel's."""
    relation = tables.relations[row]
    if relation["hold"] == records.CLEAR:
        return None
    cause = int(relation["cause"])
    return _HOLDS[int(relation["hold"])].format(repr(name(cause)) if cause != records.NOBODY else "")


def holds_in_words(tables: Tables, row: int) -> str:
    """Every reason that a stream has had for lacking an expected value."""
    return ", or ".join(
        words for why, words in _PAST_HOLDS.items() if tables.relations["holds"][row] >> why & 1
    )


def relation_in_words(
    tables: Tables, row: int, name: Callable[[int], str], spell: Callable[[float], str]
) -> str | None:
    """What the expected value comes from, once that is known. `spell` words a time in seconds."""
    relation = tables.relations[row]
    if relation["phase"] == records.UNEXPLAINED and relation["named"]:
        return "it only counts upwards, which drivers cannot explain, so it is charted alone"
    if relation["phase"] != records.EXPLAINED or relation["tentative"]:
        return None
    found = []
    for i, term in enumerate(tables.terms[row, : relation["terms"]]):
        size = abs(term["weight"]) * tables.covariances[row, i * (i + 3) // 2] ** 0.5
        words = SHAPES[term["shape"]] + repr(name(int(term["driver"])))
        timing = [f"delay {spell(relation['delay'] * relation['pace'] / 1e6)}"] if term["delayed"] else []
        if term["lag"] > relation["pace"] / 4:
            # This is the time constant of the continuous lag that has the same steps.
            timing.append(f"lag {spell((term['lag'] + relation['pace'] / 2) / 1e6)}")
        found.append((size, words + (f" ({', '.join(timing)})" if timing else ""), i < relation["named"]))
    found.sort(reverse=True)
    told = [words for at, (size, words, named) in enumerate(found) if named or _is_notable(at, size)]
    more = f" and {len(found) - len(told)} more" if len(told) < len(found) else ""
    return f"it is explained by {', '.join(told)}{more}, to within {relation['sd']:.2g}"


def _is_notable(rank: int, size: float) -> bool:
    return rank == 0 or (rank < _NAMED_AT_MOST and size >= _NOTABLE)
