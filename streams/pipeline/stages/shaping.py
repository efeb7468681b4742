"""Stages that put readings in the shape that a monitor's chart takes."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monitors.words import as_numbers
from streams.formats.columns import Spans
from streams.pipeline.flow import Flow
from streams.pipeline.labels import label, label_of_reading, number
from streams.pipeline.stages.base import Stage
from streams.pipeline.state.names import Names
from streams.pipeline.state.register import Register
from streams.pipeline.state.stream_index import RECIPE_MARK
from streams.pipeline.status.waits import Waits

#: The purposes for which a join follows another stream.
RECIPE, OUT_OF = "baseline_per", "out_of"


def only_scores(accepted: Sequence[int], flow: Flow) -> Flow:
    """Leave out what a chart of ready-made gauge scores cannot take."""
    scores = np.isin(flow.values, accepted).reshape(len(flow), -1)
    return flow.keep(scores.sum(axis=1) == scores.shape[1], "not_a_score")


class Recipes(Stage):
    """Gives a stream another key for each value of `field`, or else of the stream of that name.

    Where messages have been seen to carry the field, one that lacks it is of the recipe "".
    """

    def __init__(self, field: str, names: Names, name_bytes: int, waits: Waits, carried: Register) -> None:
        self._field, self._names, self._name_bytes, self._waits = field, names, name_bytes, waits
        self._carried = carried

    def __call__(self, flow: Flow) -> Flow:
        field = flow.field(self._field)
        absent, recipes, which = field.absent, [label(value) for value in field.values], field.places
        if (met := flow.met.get(RECIPE)) is not None:
            if (told := absent & (met.trouble == 0)).any():
                values, places = np.unique(met.values[told], return_inverse=True)
                which = which.copy()
                which[told] = len(recipes) + places
                recipes += map(label_of_reading, values.tolist())
            carried = np.logical_or.accumulate(~absent) | bool(len(self._carried))
            if carried[-1]:
                self._carried.enrol(self._names.ids(Spans.of([self._field.encode()])))
            trouble = met.trouble * (absent & ~carried)
            self._waits.note(self._field, flow.keys, trouble)
            flow, which = flow.keep(trouble == 0, "no_driver"), which[trouble == 0]
        texts = [recipe.encode() for recipe in recipes]
        fits = np.array([len(text) <= self._name_bytes for text in texts], np.bool_)[which]
        flow = flow.keep(fits, "name_too_long")
        pairs, places = np.unique(flow.keys * len(texts) + which[fits], return_inverse=True)
        keys, which = np.divmod(pairs, len(texts))
        names = map(RECIPE_MARK.join, zip(self._names.texts(keys), (texts[i] for i in which), strict=True))
        return replace(flow, keys=self._names.ids(Spans.of(names))[places])


def by_subgroup(field: str, flow: Flow) -> Flow:
    """Mark each reading with the subgroup that `field` names."""
    groups = flow.field(field).each(lambda value: zlib.crc32(label(value).encode()), np.float64)
    return replace(flow, groups=groups)


def out_of(field: str, waits: Waits, flow: Flow) -> Flow:
    """Give each count its lot size or exposure, from `field` or else the stream of that name."""
    sent = flow.field(field)
    absent = sent.absent
    sizes, trouble = sent.each(number, np.float64), absent.astype(np.int64)
    if (met := flow.met.get(OUT_OF)) is not None:
        sizes, trouble = np.where(absent, as_numbers(met.values), sizes), met.trouble * absent
    waits.note(field, flow.keys, trouble)
    flow.tally.rejected["no_driver"] += int(np.count_nonzero(trouble))
    return replace(flow, sides=sizes).mute(trouble > 0)
