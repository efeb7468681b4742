"""The stage that leaves out what is no measurement: a no-value code, an impossible value or a word."""

import numpy as np

from monitors.detector.settings import DetectorSettings
from monitors.words import FIRST_CODE, is_word
from streams.pipeline.flow import Flow


def screen(settings: DetectorSettings, takes_words: bool, flow: Flow) -> Flow:
    """What it leaves out is counted, and is otherwise as if it had never been sent."""
    if settings.codes:
        # A code that has been through a 32-bit float, such as -999.9, is still that code.
        codes = np.array(settings.codes, np.float64)
        with np.errstate(over="ignore"):
            inexact = codes[(codes % 1 != 0) | (np.abs(codes) > 2**64)].astype(np.float32)
        flow = flow.keep(~np.isin(flow.values, np.append(codes, inexact)), "missing")
    if not takes_words and flow.values.max(initial=0) >= FIRST_CODE:
        flow = flow.keep(~is_word(flow.values), "not_a_number")
    if settings.range:
        low, high = settings.range
        flow = flow.keep(
            ((flow.values >= low) & (flow.values <= high)) | is_word(flow.values), "outside_range"
        )
    return flow
