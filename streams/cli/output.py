"""Printing signals, and other text that came from producers."""

import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:  # `arl` takes `Json` from here, and must start quickly
    from streams.signals import Signal

Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_COLOURS = {"alarm": "red", "clear": "green", "stale": "yellow"}


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that a stream's name cannot drive a terminal."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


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
