"""The stage that leaves out what is no measurement: a no-value code, an impossible value or a word."""

import numpy as np

from monitors.arrays import Bools
from monitors.words import FIRST_CODE, is_word
from streams.config.monitor import Monitor
from streams.pipeline.flow import Flow


def only_measurements(monitor: Monitor, takes_words: bool, flow: Flow) -> Flow:
    """What it leaves out is counted, and is otherwise as if it had never been sent."""
    if monitor.codes:
        # A code that has been through a 32-bit float, such as -999.9, is still that code.
        codes = np.array(monitor.codes, np.float64)
        with np.errstate(over="ignore"):
            inexact = codes[(codes % 1 != 0) | (np.abs(codes) > 2**64)].astype(np.float32)
        flow = _without(flow, np.isin(flow.values, np.append(codes, inexact)), "missing")
    if not takes_words and flow.values.max(initial=0) >= FIRST_CODE:
        words = is_word(flow.values)
        # The words that a gate or a driver sends have been put to use.
        flow = flow.take(np.flatnonzero(~words)) if monitor.joined else _without(flow, words, "not_a_number")
    if monitor.range:
        low, high = monitor.range
        flow = _without(
            flow, ((flow.values < low) | (flow.values > high)) & ~is_word(flow.values), "outside_range"
        )
    return flow


def _without(flow: Flow, unwanted: Bools, reason: str) -> Flow:
    flow.tally.screened[reason] += int(np.count_nonzero(unwanted))
    return flow.keep(~unwanted, reason)
