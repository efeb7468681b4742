"""Which part of a stream's name is its asset, where nothing else says."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Literal, get_args

#: What may part an asset from its tag. With "", nothing does.
Mark = Literal["/", ".", ":", "\\", "_", "-", " ", ""]

#: East Asian text has brackets of its own.
_BRACKETED = "|".join(
    rf"\{a}[^\{a}\{b}]*\{b}" for a, b in ("()", "[]", "{}", "\uff08\uff09", "\uff3b\uff3d", "【】")
)
_AMOUNT = r"[kmcµuNS]?(?:m[23²³]?|[lLg])|t|ft3?|in|gal|lbs?|rad|rev|deg|°C|K|[kM]?(?:Wh?|J|B|bit)|bar|pcs|1"
_PER = r"s[2²]?|sec|min|hr?|d|day|c?m[23²³]?|[lL]|kg"
#: No mark within brackets or a unit of measure parts a name, and nor does a decimal point.
_NO_MARKS = re.compile(rf"{_BRACKETED}|(?<=[ _,])(?:{_AMOUNT})/(?:{_PER})(?![^\W_])|(?<=\d)\.(?=\d)")
#: These end the name of one facet of a tag, as in `FIC101.PV` or `accel.x`, and are no tags themselves.
_FACET = re.compile(
    r"[\W_](?:pv|sp|op|cv|mv|out|val|value|avg|mean|min|max|std|stddev|rms|[abcuvwxyz]|l[123]|\d+)$", re.I
)


def asset_in(name: str, mark: str | None) -> str | None:
    """The name up to its last `/` or, if it has none, up to its last `mark`. None if it has neither.

    With no `mark` at all every `/` counts, as it did for the apps that are already running.
    """
    if mark is None:
        return name.rpartition("/")[0] if "/" in name else None
    plain = _NO_MARKS.sub(lambda found: "x" * len(found[0]), name)
    if mark and "/" in plain:
        return name[: plain.rindex("/")]
    end = _FACET.sub("", plain).rfind(mark) if mark else -1
    return name[:end] if end > 0 else None


def mark_of(names: Collection[str]) -> Mark:
    """The mark that parts these names into machines and their tags, as far as that is plain to see."""
    slashed = _parts(names, "/")
    bare = [name for name in names if name not in slashed]
    others: tuple[Mark, ...] = get_args(Mark)[1:-1]
    for mark in others:
        if _are_machines(_parts(bare, mark), mark, len(bare)):
            return mark
    # Among bare names, one such as `On/Off` that shares neither part with another is a whole name too.
    is_chance = (
        slashed
        and bare
        and all(len(set(part)) == len(slashed) for part in zip(*slashed.values(), strict=True))
    )
    return "" if is_chance else "/"


def _parts(names: Collection[str], mark: str) -> dict[str, tuple[str, str]]:
    return {name: (asset, name[len(asset) + 1 :]) for name in names if (asset := asset_in(name, mark))}


def _are_machines(parts: dict[str, tuple[str, str]], mark: str, names: int) -> bool:
    """Most names have the mark, and what comes before it has a number or the same tags as another.

    A mark that is also common within a tag, as in `bearing1_temp`, needs both.
    """
    assets, tags = (Counter(part[end] for part in parts.values()) for end in range(2))
    if len(assets) < 2 or 2 * len(parts) <= names:
        return False
    numbered = all(re.search(r"\d", asset) for asset in assets)
    shared = [count for count in tags.values() if count > 1]
    alike = len(shared) > 1 and 2 * sum(shared) > len(parts)
    return numbered or alike if mark in ".:\\" else numbered and alike
