"""A monitor described by flags, for the commands that can do without a config."""

import tomllib
from pathlib import Path
from typing import Any

import typer

from streams.cli.file_options import say
from streams.config.load import convert, rules_of
from streams.config.monitor import Monitor
from streams.config.settings import Config, Rules
from streams.errors import UserError

DEFAULT_ARL = 100_000


def flag(text: str, *names: str, metavar: str | None = None) -> Any:
    """An option whose default is None, and so not worth showing."""
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


def default_budget() -> dict[str, Any]:
    """The budget for flags that give none, which is announced."""
    say(f"budget: one false alarm in {DEFAULT_ARL:,} readings of a stream (change it with --arl)")
    return {"arl": DEFAULT_ARL}


def assignment(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise UserError(f"{text!r} must be written KEY=VALUE")
    for toml in (value, f"[{value}]"):
        try:
            return key.strip(), tomllib.loads(f"value = {toml}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return key.strip(), value


def rules_from(given: dict[str, Any]) -> Rules:
    """The rules of one monitor with these keys, in which dots stand for nesting."""
    table: dict[str, Any] = {"name": given.get("chart", "auto")}
    for key, value in given.items():
        *outer, last = key.split(".")
        inner = table
        for name in outer:
            if not isinstance(inner.get(name), dict):
                inner[name] = {}
            inner = inner[name]
        inner[last] = value
    return rules_of(Config(monitor=(convert(table, Monitor, "options"),)), Path())
