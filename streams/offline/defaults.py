"""The monitor of a run that has no config: the keys that were given, and what is chosen for the others."""

from collections.abc import Iterable
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from monitors.charts.base import Program
from monitors.charts.parameters import fields_of
from monitors.detector.baseline_settings import BaselineSettings
from monitors.errors import ChartError
from monitors.explain.fit import FEWEST_FOR_SIBLINGS
from streams.config.load import convert, rules_of
from streams.config.monitor import Monitor
from streams.config.settings import Config, Rules
from streams.errors import UserError
from streams.formats.asset_names import Mark, asset_in, mark_of
from streams.formats.columns import Readings
from streams.formats.files.options import FileOptions, Note
from streams.formats.files.rows import listed
from streams.offline.inputs import Lookahead
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.peer_groups import alike
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.names import Names
from streams.pipeline.status.survey import counts_alarms
from streams.views.promise import unbudgeted_rate

DEFAULT_ARL = 100_000
#: A file's streams are learned from a third of their readings, within these bounds.
_LEARN_LEAST, _LEARN_MOST = 20, 1000
_PEEK_AT_MOST = 3_000_000
#: Learning a stream from its siblings takes some milliseconds, so it is not done unasked for more streams.
_EXPLAINED_AT_MOST = 2000


def refuse_keys_beside(config: Path | None, given: dict[str, Any]) -> None:
    if config and given:
        raise UserError(
            f"--config sets the monitors, so put {next(iter(given))} in {config} instead of a flag"
        )


def rules_from(given: dict[str, Any]) -> Rules:
    """The rules of one monitor with these keys, in which dots stand for nesting."""
    table: dict[str, Any] = {"name": given.get("chart", "auto")}
    for key, value in deepcopy(given).items():
        *outer, last = key.split(".")
        inner = table
        for name in outer:
            if not isinstance(inner.get(name), dict):
                inner[name] = {}
            inner = inner[name]
        inner[last] = value
    return rules_of(Config(monitor=(convert(table, Monitor, "options"),)), Path())


def default_budget(keys: dict[str, Any], note: Note) -> dict[str, Any]:
    """The budget for keys that give none, which is announced."""
    unit = "alarm" if counts_alarms(rules_from(keys).monitors[0]) else "incident"
    note(f"budget: one false {unit} in {DEFAULT_ARL:,} readings of a stream (change it with --arl)")
    return {"arl": DEFAULT_ARL}


def with_defaults(given: dict[str, Any], options: FileOptions, ahead: Lookahead | None, note: Note) -> Rules:
    """Choose what the keys leave open, and say so. `ahead` is None where readings cannot be waited for."""
    keys = given | _subgroups(rules_from(given), options, ahead, note)
    if options.timezone:
        keys.setdefault("timezone", options.timezone)
    if not keys.keys() & {"arl", "false_alarm_every"}:
        if _limits_pinned(pinned := rules_from(keys)):
            note(f"no budget (set one with --arl): {unbudgeted_rate(pinned.monitors[0], pinned)}")
        else:
            keys |= default_budget(keys, note)
    rules = rules_from(keys)
    (monitor,) = rules.monitors
    stated = monitor.baseline.learn or monitor.baseline.mean is not None or monitor.baseline.files
    if not stated and (program := _program(monitor, rules)).takes != "raw":
        length = _usual_length(ahead) if ahead else 3 * _LEARN_MOST
        learn, size = min(max(length // 3, _LEARN_LEAST), _LEARN_MOST), program.size
        keys["baseline.learn"] = learn = max(-(-learn // size), 2) * size  # so that later subgroups are whole
        note(f"baseline: the first {learn:,} readings of each stream (change it with --learn)")
    if ahead and "explained_by" not in keys:
        keys |= _siblings(rules_from(keys), ahead, options.asset_mark, note)
    elif monitor.chart == "auto" and "explained_by" not in keys:
        note("each stream is charted alone, as a pipe cannot be read ahead (--set 'explained_by=*' compares)")
    return rules_from(keys)


def _subgroups(rules: Rules, options: FileOptions, ahead: Lookahead | None, note: Note) -> dict[str, Any]:
    """The chart's subgroup size, where the file has one subgroup a row."""
    (monitor,) = rules.monitors
    if not ahead or "," not in (options.value_column or "") or "n" in monitor.params:
        return {}
    first = next(filter(len, ahead.peek()))
    if (size := int(np.count_nonzero(first.records == first.records[0]))) == 1:
        return {}
    with blaming(monitor):
        takes_subgroups = "n" in fields_of(shared_blueprint(monitor, rules).chart_type, ())
    if not takes_subgroups:
        note(f"{monitor.chart} charts a subgroup's parts one by one (--chart cusum charts their mean)")
    return {"params.n": size} if takes_subgroups else {}


def _siblings(rules: Rules, ahead: Lookahead, mark: Mark | None, note: Note) -> dict[str, Any]:
    """`explained_by = "*"`, if the chart can take it or leave it for each stream, and there are siblings."""
    (monitor,) = rules.monitors
    baseline = monitor.baseline
    plain = monitor.chart == "auto" and monitor.kind in ("auto", "level")
    if not plain or monitor.fields or monitor.out_of or baseline.cycle or baseline.files:
        return {}
    if (baseline.learn or 0) < FEWEST_FOR_SIBLINGS:
        return {}
    names = names_in(ahead.peek())
    mark = mark_of(names) if mark is None else mark
    assets = {name: asset_in(name, mark) or "" for name in names}
    if (count := alike(assets)) and not monitor.peers:
        note(f"{count:,} assets have the same tags; if they are of one type, --set 'peers=*' sees more")
    if len(set(assets.values())) == len(names):
        return {}
    if len(names) > _EXPLAINED_AT_MOST:
        note("each stream is charted alone; with so many, --set 'explained_by=*' takes a while but sees more")
        return {}
    note("each stream is also compared with its asset's others (turn that off with --set 'explained_by=[]')")
    return {"explained_by": "*"}


def names_in(batches: Iterable[Readings]) -> list[str]:
    """Those of the streams at the start of an input."""
    names, readings = Names(), 0
    for batch in batches:
        names.ids(batch.streams)
        if (readings := readings + len(batch)) > min(_PEEK_AT_MOST, 3 * _LEARN_MOST * len(names)):
            break
    return [name.decode(errors="replace") for name in names.texts(np.arange(len(names)))]


def find_assets(pipeline: Pipeline, batches: Iterable[Readings], mark: Mark | None, note: Note) -> None:
    """Tell a pipeline that has had no reading how names say their assets, unless its sources do."""
    if pipeline.rules.sources:
        if mark is not None:
            raise UserError("--asset-mark: the config has a [[source]], so set asset_mark there")
        return
    if mark is None and (mark := mark_of(names := names_in(batches))) not in ("/", ""):
        assets = list(dict.fromkeys(filter(None, (asset_in(name, mark) for name in names))))
        note(f"assets: {listed(assets)}, from the names (if they are one machine, pass --asset-mark /)")
    pipeline.rules = pipeline.assets.rules = replace(pipeline.rules, file_mark=mark)


def _limits_pinned(rules: Rules) -> bool:
    try:
        return bool(shared_blueprint(rules.monitors[0], rules).plan())
    except ChartError:
        return False


def _program(monitor: Monitor, rules: Rules) -> Program:
    """The form of the monitor's chart, whatever its limits come to be."""
    unlearned = replace(monitor, baseline=BaselineSettings(confidence=False))  # the quickest to design
    with blaming(monitor):
        return shared_blueprint(unlearned, rules).plan().chart.program()


def _usual_length(ahead: Lookahead) -> int:
    """The median number of readings in a stream, as far as it matters to the baseline's length."""
    names, counts, cells = Names(), np.zeros(1, np.int64), 0
    for readings in ahead.peek():
        more = np.bincount(names.ids(readings.streams), minlength=max(len(names), 1))
        counts = more + np.pad(counts, (0, len(more) - len(counts)))
        cells += len(readings)
        if np.median(counts) >= 3 * _LEARN_MOST or cells > _PEEK_AT_MOST:
            return 3 * _LEARN_MOST
    return int(np.median(counts))
