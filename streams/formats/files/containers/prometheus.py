"""The JSON answer to a Prometheus query -> a table of time, series and value."""

import json
import re

import numpy as np
import pyarrow as pa

from streams.errors import UserError
from streams.formats.files.containers.arrow import from_arrow
from streams.formats.files.containers.opening import OpenFile
from streams.formats.files.options import Note
from streams.formats.files.rows import FileTable

MAX_ANSWER_BYTES = 128 << 20
_ANSWER = re.compile(
    rb'\W*(\{.*"resultType"\s*:|(\{.*"result"\s*:)?\s*\[\s*\{\s*"metric"\s*:\s*\{'
    rb'|\{.*"result"\s*:\s*\[\s*\{\s*"values"\s*:\s*\[\s*\[)',
    re.DOTALL,
)


def is_answer(file: OpenFile) -> bool:
    """Whether the file starts as the HTTP API's answer does, or as promtool's list of series."""
    return bool(_ANSWER.match(file.stream.peek(256)[:256].replace(b"\0", b"")))


def read_answer(file: OpenFile, note: Note) -> FileTable:
    text = file.stream.read(MAX_ANSWER_BYTES + 1)
    if len(text) > MAX_ANSWER_BYTES:
        raise UserError(f"{file.name}: a Prometheus answer may be {MAX_ANSWER_BYTES >> 20} MB; ask for less")
    try:
        answer = json.loads(text)
        result = answer if isinstance(answer, list) else answer.get("data", answer)["result"]
        names = pa.array([_name(series["metric"]) for series in result], pa.string())
        samples = [series.get("values") or [series["value"]] for series in result]
        times = np.array([time for series in samples for time, _ in series], np.float64)
        values = np.array([value for series in samples for _, value in series], np.float64)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = repr(error)[:100]
        raise UserError(f"{file.name}: not one whole Prometheus answer with samples ({cause})") from None
    if not len(times):
        raise UserError(f"{file.name}: the Prometheus query matched no series")
    series = names.take(np.repeat(np.arange(len(names)), list(map(len, samples))))
    known = pa.array(values, from_pandas=True)
    stamps = pa.array(np.round(times * 1000).astype(np.int64), pa.timestamp("ms", "UTC"))
    table = pa.table({"time": stamps, "series": series, "value": known}).take(times.argsort(kind="stable"))
    return from_arrow(file.name, "a Prometheus answer", table.schema, table.to_batches, note, len(table))


def _name(labels: dict[str, str]) -> str:
    """As Prometheus writes a series: `load{instance="b"}`."""
    pairs = ",".join(f'{name}="{value}"' for name, value in sorted(labels.items()) if name != "__name__")
    return labels.get("__name__", "") + (f"{{{pairs}}}" if pairs else "") or "value"
