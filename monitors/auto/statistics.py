"""The statistics that can raise an alarm. Their numbers are stored."""

from monitors.baseline.decider import MEAN_DOWN, MEAN_UP, SPREAD_DOWN, SPREAD_UP
from monitors.charts import auto
from monitors.jit import part

# Each series keeps records of these.
JUMP, LEVEL, STEP, HELD, DRIFT, RATE, NOISE, SWING, HOUR, PLAIN, RECORDED = range(11)
# These have limits of their own. The exact CUSUMs come last, in the order of the chart's tracks.
MUST_CATCH, STILL, BUSY, CUSUM = range(RECORDED, RECORDED + 4)
COUNT = CUSUM + auto.LAST

#: What a signal calls each.
NAMES = (
    *("jump", "level", "step", "held", "drift", "rate", "noise", "swing", "hour", "plain_sight"),
    *("must_catch", "still", "busy", "cusum_jump", "cusum_jump", "cusum", "cusum", "cusum_spread"),
    "cusum_stuck",
)
#: An excess counts for this much. Those that count for less break their records most widely when healthy.
WEIGHTS = (0.4, 1.0, 1.0, 1.0, 0.5, 1.0, 1.0, 1.0, 0.4, 1.0)

# Sets of statistics, as bits.
EVERY = (1 << COUNT) - 1
SUDDEN = 1 << JUMP | 1 << STEP | 1 << CUSUM + auto.JUMP_UP | 1 << CUSUM + auto.JUMP_DOWN
MEAN_CUSUMS = (1 << auto.SPREAD) - 1 << CUSUM
SLOW_CUSUMS = (1 << auto.LAST) - (1 << auto.MEAN_UP) << CUSUM
TEXTURE = 1 << NOISE | 1 << SWING
#: These say that the stream is somewhere unusual, whereas the others say that it moves unusually.
OF_PLACE = 1 << LEVEL | 1 << HELD | 1 << DRIFT | 1 << HOUR | 1 << PLAIN
#: What siblings leave changes its texture whenever one of them drops out, and has no range of its own.
NOT_OF_SIBLINGS = TEXTURE | 1 << RATE | 1 << PLAIN


@part
def among(statistic: int, bits: float) -> bool:
    return int(bits) >> statistic & 1 > 0


@part
def side_of(statistic: int, upwards: bool) -> int:
    if among(statistic, TEXTURE):
        return SPREAD_UP if upwards else SPREAD_DOWN
    if statistic == BUSY or statistic == CUSUM + auto.SPREAD:
        return SPREAD_UP
    if statistic == STILL or statistic == CUSUM + auto.STUCK:
        return SPREAD_DOWN
    if statistic >= CUSUM:
        return (statistic - CUSUM) % 2
    return MEAN_UP if upwards else MEAN_DOWN
