"""`capability`: one process against its specification."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from monitors import capability as statistics
from monitors.capability import Capability
from shiftwatch.findings import datasets_in
from shiftwatch.keywords import as_value_error, parted
from streams.errors import UserError
from streams.offline.measurements import measurements
from streams.report.capability import write_capability
from streams.report.page import check_path


def capability(
    data: Any,
    /,
    *,
    lsl: float | None = None,
    usl: float | None = None,
    n: int | None = None,
    confidence: float = 0.95,
    report: str | os.PathLike[str] | None = None,
    **file_options: Any,
) -> Capability:
    """Cp, Cpk, Pp and Ppk with their intervals, the shares out of specification, and any warnings.

    `data` is the readings in order, or an array with a subgroup in each row. It may also be a table or path,
    as for `watch`, in which `columns="diameter"` picks the one stream. `lsl` and `usl` are the lower and the
    upper specification limit, and `n` is the subgroup size. `report` is an HTML file for the histogram.
    """
    with as_value_error():
        statistics.check_request(lsl, usl, 1 if n is None else n, confidence)
        unknown, options = parted(file_options)
        if unknown:
            raise UserError(f"capability takes no keyword {next(iter(unknown))!r}")
        name, readings, inputs = "value", data, []
        if file_options or not _is_plain(data):
            datasets = datasets_in(data)
            streams, inputs = (
                measurements(datasets, options, n, lambda line: None),
                [each.name for each in datasets],
            )
            if len(streams) != 1:
                raise UserError(
                    f"capability takes one stream, not {list(streams)[:10]}; pick it with columns="
                )
            ((name, readings),) = streams.items()
        found = statistics.capability(readings, lsl=lsl, usl=usl, n=n or 1, confidence=confidence)
        if report is not None:
            check_path(Path(report), inputs)
            write_capability(Path(report), [(name, np.asarray(readings, float), found)], ())
    return found


def _is_plain(data: Any) -> bool:
    """Whether it is bare numbers, whose columns are the parts of a subgroup and not streams."""
    if isinstance(data, np.ndarray):
        return not data.dtype.names
    return isinstance(data, list | tuple) and not any(
        isinstance(each, str | os.PathLike | Mapping) for each in data[:1]
    )
