"""A monitor described by flags, for the commands that can do without a config."""

import tomllib
from typing import Any

import typer

from streams.errors import UserError


def flag(text: str, *names: str, metavar: str | None = None) -> Any:
    """An option whose default is None, and so not worth showing."""
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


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
