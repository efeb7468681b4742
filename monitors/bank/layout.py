"""Where things are in a stream's row of float64 cells. Only the bank knows; others use `view.py`.

    header | tracks | memory | evidence by track | part-filled sample | levelling | model | move | extras

Times are microseconds since 1970, which a float64 holds exactly, or NaN.
"""

from typing import NamedTuple, get_args

from monitors.charts.base import Side

# The header.
COUNT = 0  # readings accepted
PHASE = 1
TIME = 2  # the latest time of a reading
ARRIVED = 3  # when the last message came, charted or not
PACE = 4  # the recent mean interval between readings
IDLE = 5  # 1 if the last message was not to be charted
GRADE = 6  # which of the bank's plans applies
RAISED = 7  # the factor on this stream's limits
OPEN = 8  # 1 + the track that raised the open alarm, or 0
CALM = 9  # samples in a row with no evidence for the open alarm
FILL = 10  # readings in the part-filled sample; minus the readings still to skip; readings learned from
GROUP = 11  # the group of the part-filled sample
EXPOSURE = 12  # readings charted with no alarm open, which are those that can raise a false one
ALARMS = 13  # alarms that the chart raised
LAST = 14  # the latest value (its first component)
FLOOR = 15  # the least that RAISED can be, which a calibration sets
DEBT = 16  # alarms that the budget has yet to pay for, if the policy has feedback
OFF_PACE = 17  # looks in a row at which PACE was not that of GRADE
OWED = 18  # false alarms that the budget has allowed, beyond what GRADE does for EXPOSURE
WARMING = 19  # readings that the chart still needs, since the last gap, before it can signal
UNHEEDED = 20  # those of EXPOSURE that could raise no alarm: a warm-up, or a sample that a gap cut short
STARTED = 21  # COUNT when the chart began on its present baseline; or, until then, at the last relearn
EXCUSED = 22  # those of ALARMS that a person has judged real or planned
PENALTY = 23  # what false verdicts have added to the limits, and the budget has yet to pay off
#: What each is stored as. A cell that a stored row lacks is loaded as that of a new stream.
HEADER_NAMES = (
    *("count", "phase", "time", "arrived", "pace", "idle", "grade", "raised", "open"),
    *("calm", "fill", "group", "exposure", "alarms", "last", "floor", "debt"),
    *("off_pace", "owed", "warming", "unheeded", "started", "excused", "penalty"),
)
HEADER = len(HEADER_NAMES)

# PHASE
LEARNING = 0
DUE = 1  # has all its baseline readings, and waits for the fit
CHARTING = 2
OFF_GRADE = 3  # waits, within one update, for the limits of its new interval
OFF_LEVEL = 4  # likewise, for its baseline to take its new level

# A block of evidence covers the readings since its track was last at zero. A decider's tracks have none.
SINCE = 0  # how many
BEGAN = 1  # the time of the first
SUMS = 2  # for each component, the sum and then the sum of squares of their distances from the mean
# If the baseline can follow a stream, one more cell ends the block: the level just before the first.

# What an event is.
ALARM = 0
RECOVERED = 1
SUPERSEDED = 2
NEW_LEVEL = 3
FIRST_ALARM = 4  # of its pool

#: Hard limits, if there are any, are the first two tracks, the guards: low, then high.
#: A guard's track jumps to this on a reading out of bounds, and falls by 1 on each that is within them.
GUARD_LIMIT = 10.0

MEAN_UP, MEAN_DOWN, SPREAD_UP, SPREAD_DOWN, JOINT = range(len(get_args(Side)))


class Layout(NamedTuple):
    """The offsets and sizes that depend on the chart and the baseline."""

    dims: int  # values in a reading
    side_values: int  # more that come with it, for the baseline
    inputs: int  # values that the chart takes from it
    guards: int
    tracks: int  # guards included
    size: int
    skip: int
    calm: int
    learn: int
    memory_at: int
    evidence_at: int
    block: int
    sample_at: int
    levelling_at: int  # the search for a new level
    model_at: int
    level_at: int  # the innermost baseline's mean and sd
    followed_at: int  # 0 if the baseline follows nothing
    extras_at: int
    width: int
    charted_at: int  # 0 if readings are charted as they come
    seldom_read: int
    takes_words: int
    ends_early: int
    decider_at: int  # 0 if the bank decides on alarms
    news_at: int  # the decider's evidence for its siblings
