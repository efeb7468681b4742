"""What a partition's plot keeper holds of its readings."""

from types import SimpleNamespace

from monitors.bank import loop
from streams.traces.buffers import TraceBuffers
from streams.traces.keeper import PlotKeeper
from tests.support.feeding import GIVEN, Log, monitor, noise


def test_a_trace_that_is_resized_in_the_middle_of_a_batch_loses_none_of_it(monkeypatch):
    log, run = Log(monitor(GIVEN)), loop.run
    runners = list(log.pipeline.runners.values())
    context = SimpleNamespace(
        kafka=SimpleNamespace(plots="plots"),
        sizes={"plots": 1},
        on_streams=lambda: TraceBuffers().fit(runners),
    )
    PlotKeeper(("t", 0), log.pipeline, context, [])

    def resized_meanwhile(*arguments):
        TraceBuffers(cap=4 << 20).fit(runners)
        return run(*arguments)

    monkeypatch.setattr(loop, "run", resized_meanwhile)
    log.feed("a", noise(300))
    assert len(runners[0].bank.trace.read(0)) == 300
