"""The page's files, which ship in the package."""

from importlib.resources import files
from pathlib import PurePath

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FOLDER = files("streams.web") / "static"


def text_of(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def served() -> dict[str, tuple[str, str]]:
    """The text and the media type at each path. They are read once, so an upgrade cannot mix two releases."""
    names = [entry.name for entry in _FOLDER.iterdir() if PurePath(entry.name).suffix in _TYPES]
    return {
        "/" if name == "index.html" else f"/static/{name}": (text_of(name), _TYPES[PurePath(name).suffix])
        for name in names
    }
