"""`shiftwatch calibrate`: baselines and limits from a long healthy history."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from msgspec import structs

from monitors.detector import calibration
from monitors.detector.backtest import FEWEST_READINGS, Calibration, History
from monitors.detector.blueprint import Blueprint
from streams.cli import calibration_report
from streams.cli.figures import print_json, progress_bar
from streams.cli.file_options import read_files, say, with_file_options
from streams.cli.history import histories
from streams.cli.monitor_options import assignment, flag
from streams.cli.output import Json
from streams.config.load import load
from streams.config.settings import Rules
from streams.errors import UserError
from streams.formats.files import FileOptions
from streams.offline.defaults import DEFAULT_ARL, default_budget, rules_from
from streams.pipeline.designs import blaming, shared_blueprint


@with_file_options
def calibrate(
    files: Annotated[list[str], typer.Argument(help="Healthy history, read in turn as one log; - is stdin.")],
    output: Annotated[
        Path | None,
        flag("The file to write.  [default: the config's, or calibration.json]", "--output", "-o"),
    ] = None,
    config: Annotated[Path | None, flag("Take the monitors from this config.")] = None,
    chart: Annotated[str | None, flag("The chart.  [default: auto]")] = None,
    arl: Annotated[float | None, flag(f"Readings between false alarms.  [default: {DEFAULT_ARL}]")] = None,
    false_alarm_every: Annotated[str | None, flag("The budget in time, such as 30d.")] = None,
    keys: Annotated[
        list[str] | None, flag("Any other [[monitor]] key.", "--set", metavar="KEY=VALUE")
    ] = None,
    json: Json = False,
    *,
    file_options: FileOptions,
) -> None:
    """Learn baselines and limits from a healthy history, and backtest them."""
    flags = {"chart": chart, "arl": arl, "false_alarm_every": false_alarm_every}
    given = {key: value for key, value in flags.items() if value is not None}
    given |= dict(map(assignment, keys or ()))
    if config and given:
        raise UserError(
            f"--config sets the monitors, so put {next(iter(given))} in {config} instead of a flag"
        )
    rules, named = _from_config(config) if config else (_from_flags(given), None)
    output = output or named or Path("calibration.json")
    if output.resolve() in [Path(path).resolve() for path in (*files, config or "-")]:
        raise UserError(f"{output} is an input; give another --output")
    if rules.sources:
        file_options = replace(file_options, source=rules.sources[0])
    found = histories(rules, (readings for _, readings in read_files(files, file_options, rules.wanted)))

    stored, reports = {}, []
    for monitor in rules.monitors:
        with blaming(monitor):
            blueprint = shared_blueprint(monitor, rules)
            results = _results(blueprint, found[monitor.name])
        stored[monitor.name] = blueprint.calibrated(results)
        reports.append(
            calibration_report.report(
                monitor.name, results, sorted(found[monitor.name].keys() - results.keys())
            )
        )
    if not any(each.streams for each in stored.values()):
        raise UserError(f"no monitor's stream has the {FEWEST_READINGS} readings that a calibration needs")
    digest = _write(output, calibration.encode(stored))
    if json:
        print_json({"output": str(output), "digest": digest, "monitors": reports})
        return
    for report in reports:
        calibration_report.show(report)
    print(f'wrote {output} ({digest}); start from it with baseline = {{ calibration = "{output.name}" }}')


def _from_config(path: Path) -> tuple[Rules, Path | None]:
    """The monitors that can be calibrated, without their old calibration, and the file that they name."""
    config = load(path)
    named = {name for monitor in config.monitor for name in monitor.baseline.files}
    monitors = [
        structs.replace(m, baseline=structs.replace(m.baseline, calibration=None))
        for m in config.rules.monitors
    ]
    rules = _learning(structs.replace(config.rules, monitors=tuple(monitors)))
    return rules, path.parent / named.pop() if len(named) == 1 else None


def _from_flags(given: dict[str, Any]) -> Rules:
    if not given.keys() & {"arl", "false_alarm_every"}:
        given = given | default_budget(given, say)
    return _learning(rules_from(given))


def _learning(rules: Rules) -> Rules:
    """Only the monitors that have a budget, and one learned baseline a stream."""
    kept = []
    for monitor in rules.monitors:
        with blaming(monitor):
            blueprint = shared_blueprint(monitor, rules)
            learns = blueprint.baseline(blueprint.plan().chart).learn
        if monitor.drivers:
            say(f"{monitor.name}: left out, since a calibration cannot hold what explained_by learns")
        elif learns and not monitor.baseline_per and math.isfinite(blueprint.plan().arl):
            kept.append(monitor)
        else:
            say(f"{monitor.name}: left out, since it needs a budget and one learned baseline a stream")
    if not kept:
        raise UserError("there is no monitor to calibrate")
    return structs.replace(rules, monitors=tuple(kept))


def _results(blueprint: Blueprint, streams: dict[str, History]) -> dict[str, Calibration]:
    results = {}
    with progress_bar(blueprint.settings.name) as progress:
        for done, (name, history) in enumerate(streams.items()):
            progress(done, len(streams))
            if len(history.usable) >= FEWEST_READINGS:
                results[name] = blueprint.calibrate(history)
    return results


def _write(path: Path, content: bytes) -> str:
    """Replace the file in one step, since a worker may be reading it. Returns its digest."""
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise UserError(f"cannot write {path}: {error.strerror}") from None
    return calibration.digest(content.decode())
