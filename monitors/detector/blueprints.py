"""From a monitor's settings to its blueprint."""

from collections.abc import Callable, Mapping

from monitors.charts import chart_type
from monitors.charts.auto import Auto
from monitors.charts.base import Chart
from monitors.charts.classic.paired import Paired
from monitors.charts.counts.base import CountChart
from monitors.charts.counts.between import Between
from monitors.detector import calibration
from monitors.detector.auto import AutoBlueprint
from monitors.detector.blueprint import Blueprint
from monitors.detector.counts import AutoCountBlueprint, CountBlueprint, GapBlueprint
from monitors.detector.paired import PairedBlueprint
from monitors.detector.settings import DetectorSettings
from monitors.errors import ChartError

_FOR_FAMILY: dict[type[Chart], type[Blueprint]] = {
    Auto: AutoBlueprint,
    Between: GapBlueprint,
    CountChart: CountBlueprint,
    Paired: PairedBlueprint,
    Chart: Blueprint,
}


def blueprint_of(
    settings: DetectorSettings, files: Mapping[str, str], upgraded: Callable[[str], str] = str
) -> Blueprint:
    """`files` holds the text of each file that the settings name. `upgraded` gives one in today's form."""
    path, calibrated, digest = settings.baseline.calibration or "", None, None
    if path in files:
        if not calibration.is_reference(files[path]):
            calibrated = calibration.decode(path, upgraded(files[path]), settings.name)
        digest = calibration.digest(files[path])
    found = next(_FOR_FAMILY[each] for each in chart_type(settings.chart).__mro__ if each in _FOR_FAMILY)
    if found is AutoBlueprint and settings.counts:
        found = AutoCountBlueprint
    if settings.out_of and not found.takes_sizes:
        raise ChartError("out_of is for counts: use auto, poisson, binomial, p, np, c or u")
    return found(settings, calibrated, digest)


def finds_states(settings: DetectorSettings) -> bool:
    """Whether a new monitor with these settings would chart a stream of booleans or words."""
    if settings.kind != "auto" or settings.fields or settings.baseline.mean is not None:
        return settings.kind == "state"
    return settings.chart == "auto" and not settings.counts
