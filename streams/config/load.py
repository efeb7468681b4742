"""Reading a config file, with errors that name the place and the cure."""

import codecs
import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect
from msgspec.structs import replace

from streams.config.settings import Config, Rules
from streams.errors import UserError

T = TypeVar("T")

_LARGEST_CONFIG = 4 << 20
_PASTED = {"\u00a0": "a non-breaking space", "\u201c": "a curly quote", "\u201d": "a curly quote"}
_TYPE_WORDS = {"str": "text in quotes", "int": "a whole number", "float": "a number", "object": "a table"}


def load(path: Path) -> Config:
    """The config in a TOML file. Relative paths in it are taken from the file's folder."""
    text = _text(path, _LARGEST_CONFIG)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        pasted = [name for mark, name in _PASTED.items() if mark in text]
        hint = f"; the file has {pasted[0]}, which TOML takes only inside quotes" if pasted else ""
        raise UserError(f"{path} is not valid TOML: {error}{hint}") from None
    for name in ("source", "monitor"):
        if isinstance(document.get(name), dict):  # [monitor] where [[monitor]] was meant
            document[name] = [document[name]]
    for name in ("kafka", "web", "source"):
        _anchor_files(document.get(name), path.parent)
    return convert(document, Config, str(path))


def rules_of(config: Config, folder: Path) -> Rules:
    """The part of `config` that decides the signals, with the files that it names read from `folder`."""
    names = {name for monitor in config.monitor for name in monitor.baseline.files}
    return replace(config.rules, files={name: _text(folder / name, 1 << 28) for name in names})


def load_for_worker(path: Path) -> tuple[Config, Rules]:
    """A config that a worker can run, and its rules."""
    config = load(path)
    for table in ("source", "monitor"):
        if not getattr(config, table):
            raise UserError(
                f"{path}: there is no [[{table}]]; `shiftwatch init` writes a config to start from"
            )
    for number, source in enumerate(config.source, 1):
        # Read as a wide message, {"sensor", "value", "ts"} would silently chart all sensors as one.
        if source.format == "json" and not (source.stream or source.value):
            example = 'stream = "{sensor}" and value = "value", or value = "*" for every number'
            raise UserError(f"{path}: source {number}: say what to read, such as {example}")
    return config, rules_of(config, path.parent)


def convert(document: Any, kind: type[T], origin: str) -> T:
    """`document` as a `kind`, or an error that starts with `origin`."""
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        raise UserError(f"{origin}: {_place(_parsed(error)[1])}{_explain(error, document, kind)}") from None


def choices(error: Exception, kind: type) -> str:
    """The words that a field of `kind` takes, if msgspec's `error` is that it was given another."""
    cause, steps = _parsed(error)
    words = getattr(type_at(kind, steps), "values", ()) if cause.startswith("Invalid enum value") else ()
    return ", ".join(map(str, words))


def _parsed(error: Exception) -> tuple[str, list[int | str]]:
    """The cause of one of msgspec's errors, and the steps that lead to its place."""
    cause, _, path = str(error).rpartition(" - at `$") if " - at `$" in str(error) else (str(error), "", "")
    return cause, [int(step) if step.isdigit() else step for step in re.findall(r"\w+", path)]


def _text(path: Path, largest: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > largest:
        raise UserError(f"{path} is larger than {largest >> 20} MB; is it the right file?")
    try:
        text = data.decode(
            "utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text)


def _anchor_files(table: Any, folder: Path) -> None:
    for each in table if isinstance(table, list) else ():
        _anchor_files(each, folder)
    for key, value in table.items() if isinstance(table, dict) else ():
        if key.endswith("_file") and isinstance(value, str):
            table[key] = str(folder / value)
        _anchor_files(value, folder)


def _place(steps: list[int | str]) -> str:
    """`monitor 2, baseline.sd: `, counting tables from 1 as a person does."""
    text = "".join(f" {step + 1}, " if isinstance(step, int) else f"{step}." for step in steps)
    return text.replace(". ", " ").rstrip("., ") + ": " if steps else ""


def _explain(error: Exception, document: Any, kind: type) -> str:
    cause, steps = _parsed(error)
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        keys = [field.encode_name for field in getattr(type_at(kind, steps), "fields", ())]
        if unknown[1] == "version" and "chart" in keys:
            return (
                "a monitor no longer has a 'version'; delete that line, and its streams keep their baselines"
            )
        near = get_close_matches(unknown[1].lower(), keys, 1) or [k for k in keys if k.startswith(unknown[1])]
        hint = f"did you mean {near[0]!r}?" if near else f"the keys here are {', '.join(keys)}"
        return f"unknown key {unknown[1]!r}; {hint}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", cause):
        return f"the key {missing[1]!r} is missing"
    if words := choices(error, kind):
        return f"{cause.removeprefix('Invalid enum value ')} is not one of {words}"
    if cause.startswith("Expected"):
        value = document
        for step in steps:
            value = value[step]
        wanted = re.sub(r"\w+", lambda word: _TYPE_WORDS.get(word[0], word[0]), cause.partition(", got")[0])
        shown = "a table" if isinstance(value, dict) else repr(value)[:60]
        return f"e{wanted[1:].replace('`', '').replace(' | null', '').replace(' | ', ' or ')}, not {shown}"
    return cause


def type_at(kind: type, steps: list[int | str]) -> Any:
    """msgspec's description of the field that `steps` lead to."""
    node: Any = inspect.type_info(kind)
    for step in steps:
        if isinstance(step, int):
            node = getattr(node, "item_type", node)
        else:
            node = next((f.type for f in getattr(node, "fields", ()) if f.encode_name == step), None)
        if isinstance(node, inspect.UnionType):
            node = next(
                (t for t in node.types if isinstance(t, inspect.StructType | inspect.LiteralType)), node
            )
    return node
