"""Control charts, their run lengths and their design: no Kafka, no files and no clock.

>>> import monitors
>>> plan = monitors.design("cusum", arl=1e4, shift=1)
>>> round(monitors.run_length(plan.chart, shift=1).arl, 1)
16.5
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from monitors.charts import chart
    from monitors.charts.base import Chart
    from monitors.charts.solving.engine import run_length
    from monitors.design.limits import Design, design
    from monitors.errors import ChartError
    from monitors.runlength.result import RunLength

__all__ = ["Chart", "ChartError", "Design", "RunLength", "chart", "design", "run_length"]

#: Each name is imported at its first use, so that `import monitors` loads neither numpy nor numba.
_HOMES = {
    "Chart": "charts.base",
    "ChartError": "errors",
    "Design": "design.limits",
    "RunLength": "runlength.result",
    "chart": "charts",
    "design": "design.limits",
    "run_length": "charts.solving.engine",
}

if not TYPE_CHECKING:  # or the type checker would accept any name at all

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'monitors' has no attribute {name!r}")
        found = getattr(import_module(f"monitors.{_HOMES[name]}"), name)
        return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return __all__
