"""`shiftwatch capability`: how well the readings in files fit inside a specification."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from monitors import capability as statistics
from monitors.capability import Capability
from monitors.errors import ChartError
from streams.cli.chart_arguments import assignments
from streams.cli.figures import print_json, print_table
from streams.cli.file_options import with_file_options
from streams.cli.monitor_options import flag
from streams.cli.output import Json, printable, say
from streams.cli.progress import progress_bar
from streams.errors import UserError
from streams.formats.files import FileOptions
from streams.offline.inputs import file_dataset
from streams.offline.measurements import measurements
from streams.report.capability import headline, index_rows, share_rows, write_capability
from streams.report.page import check_path


@with_file_options
def capability(
    files: Annotated[list[str], typer.Argument(help="Files, read in turn as one log; - is stdin.")],
    lsl: Annotated[float | None, flag("The lower specification limit.")] = None,
    usl: Annotated[float | None, flag("The upper specification limit.")] = None,
    param: Annotated[list[str] | None, flag("n=5 takes subgroups of 5.", metavar="n=N")] = None,
    confidence: Annotated[float, typer.Option(help="The confidence of the intervals.")] = 0.95,
    report: Annotated[Path | None, flag("Also write a histogram to this file.", metavar="OUT.html")] = None,
    json: Json = False,
    *,
    file_options: FileOptions,
) -> None:
    """Compute Cp, Cpk, Pp and Ppk, and the share out of specification."""
    params = assignments(param or [])
    n = params.pop("n", None)
    if params:
        raise UserError(f"capability has no parameter {next(iter(params))!r}; its only one is n")
    if lsl is None and usl is None:
        raise UserError("capability needs a specification: give --lsl, --usl or both")
    statistics.check_request(lsl, usl, 1 if n is None else n, confidence)
    if report:
        check_path(report, files)
    found: dict[str, Capability] = {}
    refused: dict[str, str] = {}
    with progress_bar() as bar:
        streams = measurements([file_dataset(path) for path in files], file_options, n, say, bar)
        for done, (name, values) in enumerate(streams.items()):
            bar(name, done / len(streams))
            try:
                found[name] = statistics.capability(values, lsl=lsl, usl=usl, n=n or 1, confidence=confidence)
            except ChartError as error:
                refused[name] = f"{name!r}: {error}"
    if not found:
        raise UserError(next(iter(refused.values()), f"{', '.join(files)}: there are no readings"))
    for line in refused.values():
        say(f"left out {line}")
    for name, each in found.items():
        _show(name, each, json)
    if report:
        write_capability(
            report, [(name, streams[name], each) for name, each in found.items()], refused.values()
        )
        say(f"the report is in {report}")


def _show(name: str, found: Capability, json: bool) -> None:
    if json:
        print_json({"stream": name} | asdict(found))
        return
    print(f"{printable(name)}: {headline(found)}")
    print_table(index_rows(found))
    print_table(share_rows(found))
    for warning in found.warnings:
        print(f"warning: {warning}")
