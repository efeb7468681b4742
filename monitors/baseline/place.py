"""The cells in which a decider tells the bank where a stream in alarm is, in the decider's own units.

Its `locate(model, place, begins) -> int` fills them all when an alarm `begins`, and then `DISTANCE` at each
reading. It returns 1 if it has given up the expected value, and goes by the stream's own level from now on.
"""

(
    DISTANCE,
    HOME,  # what that is measured from
    BY_EXPECTED,  # 0 if `HOME` is a level of the stream's own
    READINGS,  # from the onset to the alarm
    OWN_AT_ALARM,  # the distance from its own level at the alarm
    OWN_PEAK,  # and the furthest since, while it goes by the expected value
    CELLS,
) = range(7)
