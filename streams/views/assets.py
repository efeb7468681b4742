"""The page's files, which ship in the package."""

import re
from importlib.resources import files
from pathlib import PurePath

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_IMPORT = re.compile(r'^import [^;]* from "\./(.*)";\n', re.MULTILINE)
_FOLDER = files("streams.views") / "static"


def text_of(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")


def joined_modules(name: str) -> str:
    """A module and all that it imports as one script, for a file that can load no other.

    Their top-level names must all differ.
    """
    texts: dict[str, str] = {}

    def add(module: str) -> None:
        if module not in texts:
            text = text_of(module)
            for imported in _IMPORT.findall(text):
                add(imported)
            texts[module] = re.sub(r"^export ", "", _IMPORT.sub("", text), flags=re.MULTILINE)

    add(name)
    return "".join(texts.values())


def served() -> dict[str, tuple[str, str]]:
    """The text and the media type at each path. They are read once, so an upgrade cannot mix two releases."""
    names = [entry.name for entry in _FOLDER.iterdir() if PurePath(entry.name).suffix in _TYPES]
    names.remove("sign-in.html")  # a template
    return {
        "/" if name == "index.html" else f"/static/{name}": (text_of(name), _TYPES[PurePath(name).suffix])
        for name in names
    }
