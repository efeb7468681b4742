"""What is settled for a monitor when it is first configured. It outlasts upgrades and edits."""

import msgspec

from monitors.charts import NEWEST_VERSION
from streams.config.settings import Rules


class Pin(msgspec.Struct, frozen=True):
    #: The version of its statistics, unless its settings or its calibration say otherwise.
    version: int = NEWEST_VERSION


#: By monitor.
Pins = dict[str, Pin]


def first_format_pins(rules: Rules) -> Pins:
    """What held for every monitor before pins were stored."""
    return {monitor.name: Pin(version=1) for monitor in rules.monitors}


def pins_after(rules: Rules, old_rules: Rules, old: Pins) -> Pins:
    """The pins of `rules`, which replace `old_rules`. A monitor keeps its version with its chart."""
    charts = {monitor.name: monitor.chart for monitor in old_rules.monitors}
    pins = {}
    for monitor in rules.monitors:
        was = old.get(monitor.name, Pin()) if charts.get(monitor.name) == monitor.chart else Pin()
        pins[monitor.name] = Pin(monitor.version or was.version)
    return pins
