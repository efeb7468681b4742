"""`shiftwatch calibrate`: learn the monitors from history, and backtest them."""

from pathlib import Path
from typing import Annotated

import typer

from streams.calibration import run
from streams.calibration.events import Event, events_in, events_of
from streams.calibration.figures import Figures
from streams.calibration.history import History
from streams.cli.figures import print_json, print_table
from streams.cli.file_options import with_file_options
from streams.cli.monitor_options import assignment, flag
from streams.cli.output import Json, printable, say
from streams.cli.progress import progress_bar
from streams.config.kafka import KafkaSettings
from streams.config.load import load
from streams.config.settings import Rules
from streams.errors import UserError
from streams.formats.columns import Records
from streams.formats.files import FileOptions
from streams.formats.files.reader import table_in
from streams.history.past import merged, spans_since
from streams.incidents.service.reading import judged_incidents
from streams.kafka import clients
from streams.offline.defaults import DEFAULT_ARL
from streams.offline.inputs import file_dataset
from streams.offline.spool import EVER
from streams.pipeline.batch import Batch
from streams.report import backtest, markup
from streams.report.page import check_path
from streams.since import SINCE_HELP, moment_of
from streams.wording import Progress, counted

#: The terminal shows this many rows of a table that may be long.
_SHOWN = 60


@with_file_options
def calibrate(
    files: Annotated[
        list[str] | None,
        typer.Argument(help="History, read in turn as one log; - is stdin.  [default: the config's topics]"),
    ] = None,
    output: Annotated[
        Path | None,
        flag("The file to write.  [default: the config's, or calibration.json]", "--output", "-o"),
    ] = None,
    config: Annotated[Path | None, flag("Take the monitors from this config.")] = None,
    events: Annotated[
        Path | None, flag("Failures and planned work: asset, start, end, verdict, note.", metavar="LOG.csv")
    ] = None,
    since: Annotated[str | None, flag(f"Where the history begins. {SINCE_HELP}", metavar="WHEN")] = None,
    until: Annotated[str | None, flag("Where it ends.", metavar="WHEN")] = None,
    report: Annotated[Path | None, flag("Also draw the backtest in this file.", metavar="OUT.html")] = None,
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
    """Learn what is normal from history, and test that on the history's own failures."""
    flags = {"chart": chart, "arl": arl, "false_alarm_every": false_alarm_every}
    given = {key: value for key, value in flags.items() if value is not None}
    rules = run.rules_for(given | dict(map(assignment, keys or ())), config, file_options, say)
    output = output or _named_in(config) or Path("calibration.json")
    inputs = [str(each) for each in (*(files or ()), config, events) if each]
    if output.resolve() in [Path(each).resolve() for each in inputs]:
        raise UserError(f"{output} is an input; give another --output")
    if not output.parent.is_dir():
        raise UserError(f"cannot write {output}: there is no folder {output.parent}")
    if report and report.resolve() == output.resolve():
        raise UserError(f"--report: {report} is where the calibration goes")
    if report:
        check_path(report, inputs)
    start = moment_of(since) if since else -EVER
    end = moment_of(until, "--until", in_the_past=False) if until else EVER
    log, judged = None, list[Event]()
    if events:
        with table_in(str(events), file_options, say) as table:
            log = events_in(table, file_options, say)
    with progress_bar() as bar:
        if files:
            datasets = [file_dataset(path) for path in files]
            history = run.history_in(datasets, rules, file_options, say, start, end, bar)
        elif config and rules.sources:
            history, judged = _from_topics(load(config).kafka, rules, start, end, bar)
        else:
            raise UserError("name the files of the history, or a --config whose [[source]] topics hold it")
        say(f"learning from {history.readings:,} readings of {counted(len(history.streams), 'stream')}")
        history.progress = bar
        outcome = run.calibrate(history, log, judged)
    outcome.write(output)
    if report:
        markup.write(report, backtest.page_of(outcome.figures))
    if json:
        print_json({"output": str(output), "digest": outcome.digest} | outcome.figures)
        return
    _show(outcome.figures)
    if report:
        print(f"the report is in {report}")
    key = f'baseline = {{ calibration = "{output.name}" }}'
    print(f"wrote {output} ({outcome.digest}); start from it with {key}")


def _named_in(config: Path | None) -> Path | None:
    """The calibration file that a config's monitors start from."""
    named = {name for monitor in load(config).monitor for name in monitor.baseline.files} if config else set()
    if len(named) > 1:
        raise UserError(f"the monitors of {config} name several calibration files; say which with --output")
    return config.parent / named.pop() if config and named else None


def _from_topics(
    kafka: KafkaSettings, rules: Rules, start: int, end: int, progress: Progress
) -> tuple[History, list[Event]]:
    """The history that the source topics hold, and the verdicts on it."""
    read = 0

    def tell(records: Records, batch: Batch) -> None:
        nonlocal read
        progress("reading", (read := read + len(records)) / total)

    with clients.explained("read the source topics"):
        spans = spans_since(kafka, [rules], max(start, 0))
        if not (total := sum(map(len, spans.values()))):
            raise UserError(f"the source topics hold no message{' from --since on' * (start > 0)}")
        say(f"reading {counted(total, 'message')}")
        history = History(lambda assets: merged(kafka, rules, rules, spans, assets, tell), rules, start, end)
    incidents = judged_incidents(kafka)
    say(f"{counted(len(incidents), 'incident')} with a verdict in Kafka")
    return history, list(events_of(incidents))


def _show(figures: Figures) -> None:
    for section in reversed(backtest.sections_of(figures)):  # what matters most ends up in sight
        print(printable(section.title))
        rows = [{name: printable(cell) for name, cell in row.items()} for row in section.rows[:_SHOWN]]
        print_table(rows)
        if len(section.rows) > _SHOWN:
            print(f"and {len(section.rows) - _SHOWN:,} more, which --report and --json give")
        print()
    for line in backtest.warnings_of(figures):
        print(f"warning: {printable(line)}")
    for line in backtest.summary_of(figures):
        print(printable(line))
