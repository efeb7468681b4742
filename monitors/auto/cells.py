"""Where things are in the model of `auto`. Rows are stored, so a change here needs a migration.

the cells below | the forecast | two runs | the readings' series | the hours | the series of the rest

The *rest* is what a reading's expected value leaves of it. Only a monitor with drivers has that series.
"""

from monitors.auto import hours, runs, series, textbook
from monitors.charts import auto

(
    MEAN,  # what the stream should read now
    SD,
    FLAGS,
    EXPECTED,  # the latest expected value, or 0
    UNEXPLAINED,  # 1 if the latest reading had none, and -1 if the stream takes none
    DRIVEN,  # 1 if a move that the expected value shares is no fault
    PINNED,  # 1 if `level = "fixed"`, and -1 if it is "free"
    WATCHED,  # bits: the statistics that may raise an alarm
    EXACT,  # one of the kinds below
    OF_REST,  # 1 if the forecast is of the rest
    STRIKES,  # signs, since the baseline, that the exact limits do not suit it
    NEAR_MISS,  # 1 while a CUSUM is higher than chance would take it at this age
    # What the budget comes to at its age.
    LIMIT,  # of the records' statistics
    NEAR,  # how far below its limit a CUSUM is a near miss
    FORECAST_RATE,  # false incidents for each reading
    CUSUM_LIMITS,  # four, in the order of the chart's constants
) = range(16)
(
    # The episode: what follows an alarm, until the stream is back.
    EPISODE,  # one of the kinds below
    SIDES,  # bits: those on which it has alarmed
    REACH,  # how far from home it was at the latest alarm
    CALM,  # readings in a row with nothing to hold it open
    SINCE_ALARM,
    SINCE_STEP,  # readings since the step was last at its limit
    MARKED,  # 1 if a statistic with records has been at its limit in it
    ACCEPTED,  # 1 if a person has judged it false
    # The latest alarm.
    STATISTIC,
    SIDE,
    SERIES,
    IS_REPEAT,
    WAS,
    NOW,
    ONSET,  # readings from the onset to now, both included
    BEGAN,  # the time of the onset, or NO_TIME if the bank is to work it out
    VALUE,  # the statistic, and its limit
    BOUND,
    LAST_ALARMS,  # for each side, the age at its latest alarm, or 0
) = range(CUSUM_LIMITS + 4, CUSUM_LIMITS + 23)

CUSUMS = LAST_ALARMS + 4
#: For each CUSUM, since it was last at zero: the readings, the time of the first, and their sum.
ONSETS = CUSUMS + auto.LAST + 1
READINGS_SINCE, FIRST_TIME, SUM, ONSET_CELLS = range(4)
FORECAST = ONSETS + auto.LAST * ONSET_CELLS
STILL_RUN = FORECAST + textbook.CELLS
BUSY_RUN = STILL_RUN + runs.CELLS
READING = BUSY_RUN + runs.CELLS
HOURS = READING + series.CELLS
REST = HOURS + hours.CELLS
CELLS = REST + series.CELLS

# EXACT: the stream never had exact limits, has earned them, was given them, or has lost them.
IRREGULAR, EARNED, GIVEN, FORFEITED = range(4)
# EPISODE: none; only where an earlier one went; news; or on a side that nobody is told of.
QUIET, REPEAT, NEWS, SILENT = range(4)
#: A model holds no NaN, so that a calibration file can hold it. This stands for a time that is not known.
NO_TIME = -1e300

#: After the chart's inputs, the evidence has the reading's time and whether it has a value to judge.
TIME = auto.INPUTS + 1
JUDGED = TIME + 1
INPUTS = JUDGED + 1
