"""The end of a history that is known to be healthy."""

from monitors.arrays import Floats
from monitors.auto import cells as at
from monitors.auto import episodes, evidence, records, runs, series
from monitors.auto.statistics import RECORDED
from monitors.charts import auto
from monitors.jit import cells, kernel


@kernel
def accept(whole: Floats, kept_budget: bool) -> None:
    """All that the stream has seen becomes normal. It keeps exact limits only if they `kept_budget`."""
    model = cells(whole, 0)
    if model[at.EPISODE]:
        episodes.end(model)
    for first in range(at.READING, evidence.series_end(model), at.REST - at.READING):
        own = cells(model, first)
        for statistic in range(RECORDED):
            record = series.record_of(own, statistic)
            records.widen(record, records.NORMAL, record[records.SEEN], record[records.SEEN + 1])
        series.learn_waiting(own, True)
        own[series.BEYOND] = own[series.FAULTY_NEWER] = own[series.FAULTY_OLDER] = 0
        own[series.LEARNED] = own[series.WAS_NORMAL] = own[series.AGE]
        own[series.WAS_USUAL] = series.INTERRUPTED
    for run in (at.STILL_RUN, at.BUSY_RUN):
        longest = max(model[run + runs.SEEN], model[run + runs.LENGTH])
        model[run + runs.NORMAL] = model[run + runs.SEEN] = max(model[run + runs.NORMAL], longest)
    for track in range(auto.LAST):
        model[at.CUSUMS + track] = model[at.ONSETS + track * at.ONSET_CELLS + at.READINGS_SINCE] = 0.0
    for cell in range(at.LAST_ALARMS, at.CUSUMS):
        model[cell] = 0.0
    if model[at.UNEXPLAINED] > 0 and 2 * model[at.REST + series.AGE] > model[at.READING + series.AGE]:
        model[at.UNEXPLAINED] = 0  # its last reading lacked the expected value that most have
    model[at.STRIKES] = model[at.NEAR_MISS] = 0
    if model[at.EXACT] == at.EARNED and not kept_budget:
        model[at.EXACT] = at.IRREGULAR
