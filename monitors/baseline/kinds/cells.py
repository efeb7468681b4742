"""Where things are in the model of a stream whose kind is known. Rows are stored, so this is a format.

    the head, below | the inner baseline's model | the table, which states, levels or a pattern fill

Times are microseconds since 1970, or NaN.
"""

(
    MEAN,  # what is expected now
    SD,
    FLAGS,
    CHARTED,  # the last reading as it is charted, such as a counter's rate
    PLAIN_ABOVE,  # a reading between these two, and on time, goes straight to the inner baseline
    PLAIN_BELOW,
    PREVIOUS,  # the last reading that was not left out, as it came
    LATEST,  # its time
    TICK,  # the usual interval
    SENT,  # what the inner baseline was sent in place of the last reading
    SENT_SIDE,  # and as its expected value
    KIND,
    SHAPE,
    STEP,  # a step between readings that is larger than this is a jump
    LOW,  # the ends of the sensor's range, or NaN
    HIGH,
    CODE,  # a no-value code that the baseline held, or NaN
    CODED,  # readings in a row that held it
    LATE,  # readings in a row that were late
    PERIOD,  # a full turn of an angle; the microseconds that a counter's rate is for
    ANCHOR,  # the heading that an angle is unwrapped around; a counter's last value
    ANCHOR_AT,  # how far that heading may stray from the origin; the time of that value
    ORIGIN,  # an angle's usual heading; a counter's value before it fell, or NaN
    RESTING,  # repeats at an end of the range that are still to be charted
    CODED_AT_MOST,
    LATE_AT,  # the time of the last late reading
    HOLE_FROM,  # the latest gap, which back-fill may come for
    HOLE_TO,
    SUSPECT,  # a value in the baseline that looks like a no-value code, or NaN
    FOUND,
    INNER,
) = range(31)

# KIND
LEVEL, COUNTER, ANGLE, STATE, SETPOINT = range(5)
KINDS = ("level", "counter", "angle", "state", "setpoint")

# SHAPE: what is expected of a level, of a counter's rate or of an angle.
STEADY, LEVELS, PATTERN = range(3)

# The bits of FOUND.
ENDS_KNOWN = 1  # the ends were declared, or seen in the baseline; else they are only 0 and 100
RESTED_LOW, RESTED_HIGH = 2, 64
WRAPPED = 4  # a level has crossed between 360 and 0
SIGNED = 8  # an angle runs from minus half a turn
CAME_LATE = 16
ENDED_EARLY = 32  # the baseline has fewer readings than were asked for, since the stream reports on change
REPEATS = 128  # the baseline has a daily pattern, which was not clean enough to remove
RESTED = {LOW: RESTED_LOW, HIGH: RESTED_HIGH}

SECOND, MINUTE, HOUR, DAY = 1e6, 60e6, 3600e6, 86400e6
