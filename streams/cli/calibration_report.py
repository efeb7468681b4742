"""What a calibration found, and how far its history bears the budget out."""

from typing import Any

import msgspec

from monitors.baseline.audit import over_budget
from monitors.detector.backtest import FEWEST_READINGS, MOST_IN_ALARM, Calibration
from streams.cli.figures import print_table
from streams.cli.output import printable
from streams.views.wording import sentences

#: The rule of three: no alarm where the budget allows three shows, at 95%, that the rate is within it.
VOUCHING = 3.0
_NAMED = 5


def report(monitor: str, results: dict[str, Calibration], short: list[str]) -> dict[str, Any]:
    """As JSON values. `short` names the streams that had too few readings."""
    streams = [
        {
            "stream": name,
            "readings": result.readings,
            "raised": result.raised,
            "holds": result.fitted.within_budget,
            "detectable": result.detectable,
            "backtest": result.backtest._asdict(),
            "notes": sentences(result.findings),
            "findings": msgspec.to_builtins(result.findings),
        }
        for name, result in results.items()
    ]
    vouched, warnings = _verdict(results)
    if failing := [name for name, result in results.items() if not result.fitted.within_budget]:
        warnings.append(f"no limit keeps the budget on the history of {_some(failing)}; is it healthy?")
    if short:
        warnings.append(f"under {FEWEST_READINGS} readings, so left to learn as usual: {_some(short)}")
    return {"monitor": monitor, "streams": streams, "vouched": vouched, "warnings": warnings}


def _verdict(results: dict[str, Calibration]) -> tuple[bool, list[str]]:
    """Whether the backtest bears the budget out, for all the streams together, and if not then why."""
    if not results:
        return False, []
    readings, alarms, budgeted, in_alarm = zip(*(result.backtest for result in results.values()), strict=True)
    names, warnings = list(results), []
    over, at_fault = over_budget(alarms, budgeted)
    counts = f"{sum(alarms):,} alarms where the budget allows {sum(budgeted):.2g}"
    if over or len(at_fault):
        where = f", above all on {_some([names[i] for i in at_fault])}" if len(at_fault) else ""
        warnings.append(f"the backtest is over budget beyond chance{where}: {counts}")
    elif sum(alarms) > sum(budgeted):
        warnings.append(f"the backtest is over budget, though within chance: {counts}")
    if stuck := [name for name, share in zip(names, in_alarm, strict=True) if share > MOST_IN_ALARM]:
        warnings.append(f"in alarm for over {MOST_IN_ALARM:.0%} of the backtest: {_some(stuck)}")
    if sum(budgeted) < VOUCHING:
        longer = f"; it takes {_rough(VOUCHING / sum(budgeted)):,g} times as much" if sum(budgeted) else ""
        warnings.append(
            f"the history is too short to vouch for the budget: its last third, {sum(readings):,} readings, "
            f"is allowed only {sum(budgeted):.2g} false alarms{longer}"
        )
    return not warnings, warnings


def show(report: dict[str, Any]) -> None:
    """Print a report for a person."""
    print(f"monitor {printable(report['monitor'])}")
    print_table([_line(stream) for stream in report["streams"]])
    for stream in report["streams"]:
        if stream["notes"]:
            print(printable(f"{stream['stream']}: {' '.join(stream['notes'])}"))
    for warning in report["warnings"]:
        print(f"warning: {printable(warning)}")
    if report["vouched"]:
        print("the backtest kept the budget")


def _line(stream: dict[str, Any]) -> dict[str, Any]:
    test, step = stream["backtest"], stream["detectable"]
    return {
        "stream": printable(stream["stream"]),
        "readings": stream["readings"],
        "limits raised": stream["raised"],
        "smallest step": step and _rough(step),
        "backtest alarms": test["alarms"],
        "budgeted": _rough(test["budgeted"]),
        "% in alarm": round(100 * test["in_alarm"], 1),
    }


def _rough(value: float) -> float:
    return float(f"{value:.2g}")


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(map(repr, names[:_NAMED])) + more
