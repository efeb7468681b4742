"""A monitor's blueprint, with errors that name the monitor."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial

import msgspec

from monitors.detector.blueprint import Blueprint
from monitors.detector.blueprints import blueprint_of
from monitors.errors import ChartError
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.errors import UserError
from streams.migrate import calibrations


@contextmanager
def blaming(monitor: Monitor) -> Iterator[None]:
    """Name the monitor in an error of its chart or design."""
    try:
        yield
    except ChartError as error:
        raise UserError(f"monitor {monitor.name!r}: {error}") from None


def shared_blueprint(monitor: Monitor, rules: Rules) -> Blueprint:
    """The blueprint of one of the monitors of `rules`. Partitions share it, so each design is made once."""
    files = tuple((name, rules.files[name]) for name in monitor.baseline.files)
    return _blueprint(msgspec.json.encode(monitor), files)


@lru_cache(maxsize=256)
def _blueprint(monitor: bytes, files: tuple[tuple[str, str], ...]) -> Blueprint:
    upgraded = partial(calibrations.upgraded, monitor=msgspec.json.decode(monitor))
    return blueprint_of(msgspec.json.decode(monitor, type=Monitor), dict(files), upgraded)
