"""The `shiftwatch` command. It imports only the subcommand that runs, which keeps start-up short."""

import ast
import atexit
import gc
import io
import os
import sys
from importlib import import_module, resources
from typing import Annotated

import typer

from monitors.errors import ChartError
from streams.errors import UserError

#: Each is the function of that name in the module of that name.
COMMANDS = (
    "demo",
    "run",
    "watch",
    "check",
    "init",
    "calibrate",
    "capability",
    "incidents",
    "ack",
    "verdict",
    "note",
    "preview",
    "relearn",
    "pause",
    "rescue",
    "signals",
    "replay",
    "bridge",
    "arl",
    "design",
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata  # slow to import

        print(f"shiftwatch {metadata.version('shiftwatch')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Control charts for sensor streams, designed from a false-alarm budget."""


def _summary(name: str) -> str | None:
    """A command's docstring. Importing them all takes five times as long."""
    module = ast.parse((resources.files("streams.cli") / f"{name}.py").read_bytes())
    (function,) = (each for each in module.body if isinstance(each, ast.FunctionDef) and each.name == name)
    return ast.get_docstring(function)


def application(arguments: list[str]) -> typer.Typer:
    """The command tree that `arguments` need."""
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    if arguments in (["--help"], ["--version"]):
        for name in COMMANDS:
            app.command(name, help=_summary(name))(lambda: None)
        return app
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        app.command(name)(getattr(import_module(f"streams.cli.{name}"), name))
    return app


class _WithoutPandas:
    """Arrow imports pandas wherever that is installed, which takes longer than reading most files."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("no command uses pandas", name=name)


def main() -> None:
    """Run the command line. Exit 2, with one line on stderr, on bad usage, config or input."""
    # Our matrices are small: BLAS threads cost more than they give, and spin on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing numba makes a great many objects that live for ever, and collecting them is wasted time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    sys.meta_path.insert(0, finder := _WithoutPandas())
    # A name that the locale cannot spell must not stop a command.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        application(sys.argv[1:])(prog_name="shiftwatch")
    except (UserError, ChartError) as error:
        print(f"shiftwatch: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        sys.meta_path.remove(finder)
