"""The cells that the service keeps in each stream's row, after the bank's. They are stored with it."""

ALARM_ID = 0  # the latest alarm's id, as two cells of 48 bits
SIDE = 2  # 1 + its side, or 0 if there has been none
BEGAN = 3  # its onset in microseconds, or NaN
ESTIMATE = 4  # its estimated mean
SIGNALLED = 5  # the record timestamp of the latest alarm or clear
PAUSED_UNTIL = 6
STALE = 7  # 1 + the stream's count of readings when it was reported silent, or 0. It goes by the clock.
CELLS = 8

#: With `drop_duplicates`, more cells follow: a ring's next place, and digests of that many latest readings.
REMEMBERED = 16
