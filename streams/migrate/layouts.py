"""The cells of the models that formats 3 and 4 store, as NumPy records. They are copies, and never change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
#: One record a stream.
Records = NDArray[Any]


def _cells(*parts: str | tuple[Any, ...]) -> np.dtype[Any]:
    """Each part is the names of single cells, or one field as NumPy takes it."""
    fields = ([(name, "f8") for name in part.split()] if isinstance(part, str) else [part] for part in parts)
    return np.dtype([field for some in fields for field in some])


def named(lines: Floats, layout: np.dtype[Any]) -> Records:
    return np.ascontiguousarray(lines).view(layout)[:, 0]


def lines_of(records: Records) -> Floats:
    return np.ascontiguousarray(records)[:, None].view(np.float64)


def width_of(layout: np.dtype[Any]) -> int:
    return layout.itemsize // 8


_FOLLOWED = "mean sd flags level spread home home_spread moved"
_MODELLED = (
    *(_FOLLOWED, "quantum weight unit gap_unit bias previous suspect forecast"),
    *(("phi", "f8", 8), ("lags", "f8", 8), ("knots", "f8", 7), ("tails", "f8", 4), "centre width"),
)
_TUNING = "stillness fresh still k credit"

# Format 3: version 1 of a named chart's model and of `auto`, and version 2 of `auto`.
MODELLED = _cells(*_MODELLED)
TUNED = _cells(*_MODELLED, _TUNING)
_PEAKS = _cells("pending least codes lesser_codes")
_CONTRASTS = _cells(
    "seen readings centre deviation median middle sway swings fitted",
    *(("accepted", "f8", 2), ("found", "f8", 8), ("values", "f8", 5), ("medians", "f8", 13)),
    *((statistic, _PEAKS, 2) for statistic in ("range", "step", "level", "held")),
)
ADAPTIVE = _cells(
    *(_FOLLOWED, "salt origin unit limits of_rest previous unforecast scored", ("sums", "f8", 5)),
    *("leader alarm_age brief debt quarantine forgiven returning", ("forecast", TUNED)),
    *(("jump", _PEAKS, 2), ("sum", _PEAKS, 3), ("still", _PEAKS), ("reading", _CONTRASTS)),
    ("rest", _CONTRASTS),
)

# Both formats: what goes before a model that is sent what drivers leave, and before one that goes by kind.
REMAINDER = _cells("mean sd flags alone skipped left")
KINDS = _cells(
    "mean sd flags charted plain_above plain_below previous latest tick sent sent_side kind shape step",
    "low high code coded late period anchor anchor_at origin resting coded_at_most late_at",
    "hole_from hole_to suspect found",
)
PATTERN = _cells("days trough swing stepped noise scale growth trial agreed plain_to_see")
#: The cells that follow the inner model, by `baseline.cycle`; and those before a learning stream's readings.
TABLE_CELLS, GATHERING_CELLS = {None: 82, "day": 75, "week": 178}, 10

# Format 4: `auto`. With drivers, one more series follows it.
_RECORD = _cells("value", *((pair, "f8", 2) for pair in ("normal", "seen", "newer", "older")))
_RUN = _cells("length normal seen ended near")
STATISTICS = ("jump", "level", "step", "held", "drift", "rate", "noise", "swing", "hour", "plain")
SERIES = _cells(
    "age beyond faulty_newer faulty_older grain floor least centre home was_normal was_usual learned",
    "fast moves rises falls among_peers",
    *(("values", "f8", 16), ("fasts", "f8", 5), ("levels", "f8", 8), ("slow_levels", "f8", 5)),
    *(("helds", "f8", 5), ("rates", "f8", 5), ("records", [(name, _RECORD) for name in STATISTICS])),
)
AUTO = _cells(
    "mean sd flags expected unexplained driven pinned watched exact of_rest strikes near_miss",
    "limit near forecast_rate",
    ("cusum_limits", "f8", 4),
    "episode sides reach calm since_alarm since_step marked accepted",
    "statistic side series is_repeat was now onset began value bound",
    *(("last_alarms", "f8", 4), ("cusums", "f8", 7), ("onsets", "f8", 18)),
    *(("forecast", _cells(*_MODELLED, "salt", _TUNING)), ("still_run", _RUN), ("busy_run", _RUN)),
    *(
        ("reading", SERIES),
        ("hours", _cells("slot days origin unit low high waiting block_day", ("table", "f8", 48))),
    ),
)
#: The cells of its chart that follow the tracks, and those of a sample.
AUTO_MEMORY, AUTO_SAMPLE = 4, 7
