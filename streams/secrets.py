"""Passwords and tokens, which a config names and never holds."""

import os
from pathlib import Path

from streams.errors import UserError


def secret(what: str, env: str | None, file: str | None) -> str | None:
    """A secret from an environment variable or a file, or None if neither is named."""
    if env:
        if not os.environ.get(env):
            raise UserError(f"{what}: the environment variable {env} is not set")
        return os.environ[env]
    try:
        return Path(file).read_text(encoding="utf-8-sig").rstrip("\r\n") if file else None
    except (OSError, UnicodeError) as error:
        raise UserError(
            f"{what}: cannot read {file}: {getattr(error, 'strerror', 'it is not text')}"
        ) from None
