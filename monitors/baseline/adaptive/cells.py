"""Where things are in the model of `auto`, version 2. Rows are stored, so a change here is a new version.

mean, sd, flags | followed cells | state | the forecast (version 1's model) | its tails | two series
"""

from monitors.baseline import base
from monitors.baseline.adaptive import contrasts, peaks
from monitors.baseline.auto import Tuned

MEAN, SD, FLAGS, FOLLOWED = range(4)
(
    SALT,  # added to a reading's number, so that no two streams break their ties alike
    ORIGIN,  # the two series are in multiples of UNIT, and that of the readings starts from here
    UNIT,
    LIMITS,  # one of the kinds below
    OF_REST,  # 1 if the forecast is of the reading less its expected value
    PREVIOUS,  # the last reading
    UNFORECAST,  # 1 if it lacked the expected value that the forecast needs
    SCORED,  # the scores that the forecast's tails stand for
    SUM_UP,  # CUSUMs like the chart's, which no limit restarts
    SUM_DOWN,
    SUM_SPREAD,
    SUM_STILL,
    LAST_SCORE,
    LEADER,  # the series that gave the greatest surprise; in an alarm, the one that raised it
    ALARM_AGE,  # readings since the open alarm was raised
    BRIEF,  # alarms under exact limits that soon cleared, or were for a trifle
    DEBT,  # disturbances that the budget has yet to pay for
    QUARANTINE,  # readings left of the latest disturbance
    FORGIVEN,  # 1 if its peaks are not learned
    RETURNING,  # readings left in which a move back to where the stream was is no news
    FORECAST,
) = range(FOLLOWED + base.FOLLOWED_CELLS, FOLLOWED + base.FOLLOWED_CELLS + 21)

#: The tails of the forecast's scores, in order.
JUMP_TAIL, SUM_TAIL, SPREAD_TAIL, STILL_TAIL, TAIL_COUNT = 0, 2, 4, 5, 6
TAILS = FORECAST + Tuned.cells
#: The series of the readings, and of what is left of them after their expected values.
READING = TAILS + TAIL_COUNT * peaks.CELLS
REST = READING + contrasts.CELLS
CELLS = REST + contrasts.CELLS

# LIMITS: exact ones, since the baseline was given or is textbook; or learned, from the start or since.
GIVEN, EARNED, LEARNED, FORFEITED = range(4)

# The constants.
EXPECTS = 0  # 1 if a reading comes with its expected value
DRIVEN = 1  # 1 if only what is left after the expected value matters
PINNED = 2  # 1 if a new level is never accepted, and -1 if a slow move is never reported
SHIFT = 3  # the smallest shift worth catching, in sd
