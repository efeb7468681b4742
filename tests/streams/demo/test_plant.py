import itertools

import pytest

from streams.demo import plant
from streams.demo.warm_up import demo_rules
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from tests.support.feeding import Log


@pytest.mark.slow
def test_the_demos_monitors_see_its_one_fault_and_nothing_else():
    rules, rounds = demo_rules(), 2
    sent = itertools.islice(
        plant.ticks(lambda story: None), plant.HISTORY + int(rounds * plant.ROUND / plant.INTERVAL)
    )
    messages = list(itertools.chain.from_iterable(sent))
    readings = [
        (
            f"{message['pump']}/{sensor}",
            message[sensor],
            at // plant.PUMPS * plant.INTERVAL,
            at,
            message["state"],
        )
        for at, message in enumerate(messages)
        for sensor in rules.sources[0].value
    ]
    streams, values, seconds, records, states = map(list, zip(*readings, strict=True))
    signals = Log("", Pipeline(rules, plant.TOPIC, Tally())).feed(
        streams, values, seconds, records, state=states
    )

    fault = [("pump-3/pressure", "mean_up"), ("pump-3/flow", "mean_down"), ("pump-3/bearing", "mean_up")]
    # The bearing goes on warming, so one alarm for a much worse move replaces its first.
    alarms = [(signal.stream, signal.side) for signal in signals if signal.kind == "alarm"]
    assert alarms == [*fault, fault[-1]] * rounds
    endings = ["superseded", *["recovered"] * len(fault)]
    assert [signal.reason for signal in signals if signal.kind == "clear"] == endings * rounds
