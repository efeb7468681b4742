"""The templates of the reports. Whatever they are given is escaped, unless a template marks it as safe."""

from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from streams.errors import UserError
from streams.views.wording import statement
from streams.wording import counted


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)


def write(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8", errors="replace", newline="\n")
    except OSError as error:
        raise unwritable(path, error) from None


def unwritable(path: Path, error: OSError) -> UserError:
    return UserError(f"--report: cannot write {path}: {error.strerror}")


def _on_the_wall(time: str, zone: tzinfo, fine: bool) -> str:
    wall = datetime.fromisoformat(time).astimezone(zone).replace(tzinfo=None)
    return wall.isoformat(" ", "milliseconds" if fine else "seconds")


_TEMPLATES = Environment(
    loader=PackageLoader("streams.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "counted": counted,
    "whole": "{:,}".format,
    "on_the_wall": _on_the_wall,
    "statement": statement,
}
