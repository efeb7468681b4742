"""What verdicts do to the next fault: on the Tennessee Eastman plant, and on simulated streams."""

from itertools import product
from pathlib import Path
from statistics import median

from tests.support.machines import PLANT, Machine, plant_rows, wandering

FIRST_FAULT, FIRST_ENDS, SECOND_FAULT = 1620, 2100, 3220
WANDERING = '[[monitor]]\nname = "m"\narl = 1e4\n'


def plant(folder: Path) -> list[dict[str, object]]:
    """Fault 1, and then fault 5. The median is over the streams that alarm when there was no fault 1."""
    lines, usual = [], {}
    for name, first, judged_at in (
        ("there was no fault 1", "d00", None),
        ("no verdict", "d01", None),
        ("judged real as it ends", "d01", FIRST_ENDS),
        ("judged real a day later", "d01", FIRST_ENDS + 480),
    ):
        rows, machine = plant_rows(folder, first), Machine(PLANT, 180)
        machine.send(rows[: judged_at or 0])
        if judged_at:
            machine.judge("real")
        machine.send(rows[judged_at or 0 : SECOND_FAULT])
        standing = int(machine.view.in_alarm.sum())
        alarms = [s for s in machine.send(rows[SECOND_FAULT : SECOND_FAULT + 480]) if s.kind == "alarm"]
        delays = {each.stream: each.reading - SECOND_FAULT for each in reversed(alarms)}
        usual = usual or delays
        lines.append(
            {
                "fault 1": name,
                "streams still in alarm": standing,
                "first alarm of fault 5": min(delays.values()),
                "median delay": median(delays.get(stream, 480) for stream in usual),
                "streams that alarm": len(delays),
                "with news": len({each.stream for each in alarms if not each.repeat}),
            }
        )
    return lines


def repeated(streams: int = 200, sizes: tuple[float, ...] = (6, 12)) -> list[dict[str, object]]:
    """The same bump of 60 readings, seven times over, on each of some wandering streams."""
    lines, starts = [], range(3000, 13_000, 1500)
    during = [(start, start + 120) for start in starts]
    for size, verdict in product(sizes, ("never had one", None, "real", "false")):
        healthy, machine = wandering(starts[-1] + 60, streams, seed=1), Machine(WANDERING, 60, apart=True)
        line: dict[str, object] = {"bump, in sd": size, "earlier bumps": verdict or "unjudged"}
        for number, start in enumerate(starts, 1):
            machine.send(healthy[machine.rows : start])
            if verdict in ("real", "false"):
                machine.judge(verdict, during)
            tried = machine.copy() if verdict == "never had one" else machine
            signals = tried.send(healthy[start : start + 60] + size)
            caught = {signal.stream for signal in signals if signal.kind == "alarm"}
            line[f"bump {number}"] = f"{len(caught) / streams:.0%}"
        opened = [each.alarms[0].reading for each in tried.incidents()]
        of_bumps = sum(first <= reading < last for reading in opened for first, last in during)
        lines.append(line | {"incidents a stream": f"{of_bumps / streams:.1f}"})
    return lines
