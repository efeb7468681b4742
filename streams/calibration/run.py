"""One calibration, as the command and the library make it."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import structs

from monitors.detector import calibration
from streams.calibration.backtest import Backtest
from streams.calibration.events import Event
from streams.calibration.figures import Figures, figures_of
from streams.calibration.history import History
from streams.calibration.learning import few
from streams.config.load import load
from streams.config.settings import Rules
from streams.errors import UserError
from streams.formats.files.options import FileOptions, Note
from streams.offline.defaults import default_budget, find_assets, refuse_keys_beside, rules_from
from streams.offline.inputs import Dataset, Lookahead
from streams.offline.run import batch_of, pipeline_of
from streams.offline.spool import in_order_of_time
from streams.wording import Progress, no_progress


class Outcome(NamedTuple):
    """The bytes of the calibration file, and what its backtest found."""

    content: bytes
    figures: Figures

    @property
    def digest(self) -> str:
        return calibration.digest(self.content.decode())

    def write(self, path: Path) -> None:
        """Replace the file in one step, since a worker may be reading it. Another is kept as `.old`."""
        draft = path.with_name(f".{path.name}.new")
        try:
            draft.write_bytes(self.content)
            if path.is_file() and (old := path.read_bytes()) != self.content:
                path.with_name(f"{path.name}.old").write_bytes(old)
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise UserError(f"cannot write {path}: {error.strerror}") from None


def uncalibrated(rules: Rules) -> Rules:
    """The same monitors on one log, without any calibration that they start from."""
    monitors = (
        structs.replace(each, baseline=structs.replace(each.baseline, calibration=None))
        for each in rules.monitors
    )
    return structs.replace(rules, monitors=tuple(monitors), files={}, partitions=1)


def rules_for(given: dict[str, Any], config: Path | None, options: FileOptions, note: Note) -> Rules:
    """The monitors of `config`, or else one with the keys that are `given`."""
    refuse_keys_beside(config, given)
    if config:
        if not (rules := load(config).rules).monitors:
            raise UserError(f"{config}: there is no [[monitor]]")
        return uncalibrated(rules)
    given = {key: value for key, value in given.items() if key != "baseline.calibration"}
    if options.timezone:
        given.setdefault("timezone", options.timezone)
    if not given.keys() & {"arl", "false_alarm_every"}:
        given |= default_budget(given, note)
    return rules_from(given)


def history_in(
    datasets: Sequence[Dataset],
    rules: Rules,
    options: FileOptions,
    note: Note,
    since: int,
    until: int,
    progress: Progress = no_progress,
) -> History:
    """Read files or tables as `watch` does."""
    options = replace(options, source=rules.sources[0]) if rules.sources else options
    ahead, pipeline = Lookahead(datasets, options, rules.wanted, note, progress), pipeline_of(rules)
    find_assets(pipeline, filter(len, ahead.peek()), options.asset_mark, note)
    batches = (batch_of(*each) for each in ahead)
    must_meet = len(datasets) > 1 and any(monitor.joins for monitor in rules.monitors)
    return History(
        lambda _: in_order_of_time(batches, progress) if must_meet else batches, pipeline.rules, since, until
    )


def calibrate(history: History, log: Sequence[Event] | None, verdicts: Sequence[Event] = ()) -> Outcome:
    """Learn a history, which is then closed."""
    with closing(history):
        if not history.readings:
            raise UserError("there is no reading between --since and --until")
        if (log or verdicts) and not history.is_timed:
            raise UserError("these readings have no times, so the events cannot be placed among them")
        backtest = Backtest(history, log, verdicts)
        backtest.run()
        learning, suspects = backtest.learn(history.new_pipeline)
    runners, calibrated = learning.pipeline.runners.values(), learning.calibrated()
    if not (learners := [runner for runner in runners if runner.bank.baseline.learn]):
        raise UserError("there is no monitor to calibrate, since each has a given baseline")
    if not any(each.streams for each in calibrated.values()):
        fewest = min(map(few, learners))
        raise UserError(f"no monitor's stream has the {fewest} readings that a calibration needs")
    return Outcome(calibration.encode(calibrated), figures_of(backtest, learning, suspects))
