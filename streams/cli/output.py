"""Printing signals, and other text that came from producers."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streams.wording import printable as printable

if TYPE_CHECKING:  # `arl` takes `Json` from here, and must start quickly
    from streams.signals import Signal

Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
ConfigFile = Annotated[Path, typer.Argument(help="The workers' config file.")]

_COLOURS = {"alarm": "red", "clear": "green", "stale": "yellow"}


def say(line: str) -> None:
    """One line on stderr."""
    print(printable(line), file=sys.stderr, flush=True)


def show_signals(signals: Iterable["Signal"], json: bool) -> None:
    """One line a signal on stdout, at once."""
    for signal in signals:
        if json:
            sys.stdout.buffer.write(signal.encode() + b"\n")
        else:
            kind = typer.style(signal.kind.upper(), fg=_COLOURS[signal.kind], bold=True)
            when = ", ".join(
                filter(None, (signal.time, f"subgroup {signal.subgroup}" * bool(signal.subgroup)))
            )
            when = when or f"reading {signal.reading}"
            typer.echo(f"{when}  {kind}  {printable(f'{signal.summary}  [{signal.monitor}]')}")
    sys.stdout.flush()
