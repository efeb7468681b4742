"""Stages that put readings in the shape that a monitor's chart takes."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monitors.words import as_numbers
from streams.formats.columns import Spans
from streams.pipeline.flow import Flow, is_absent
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
        absent, recipes = is_absent(field), [label(value) for value in field]
        if (met := flow.met.get(RECIPE)) is not None:
            known = {
                value: label_of_reading(value) for value in np.unique(met.values[met.trouble == 0]).tolist()
            }
            for i in np.flatnonzero(absent & (met.trouble == 0)).tolist():
                recipes[i] = known[met.values[i]]
            carried = np.logical_or.accumulate(~absent) | bool(len(self._carried))
            if carried[-1]:
                self._carried.enrol(self._names.ids(Spans.of([self._field.encode()])))
            trouble = met.trouble * (absent & ~carried)
            self._waits.note(self._field, flow.keys, trouble)
            recipes = [recipe for recipe, wait in zip(recipes, trouble.tolist(), strict=True) if not wait]
            flow = flow.keep(trouble == 0, "no_driver")
        texts = [recipe.encode() for recipe in recipes]
        flow = flow.keep(
            np.array([len(text) <= self._name_bytes for text in texts], np.bool_), "name_too_long"
        )
        pairs = zip(
            self._names.texts(flow.keys), (t for t in texts if len(t) <= self._name_bytes), strict=True
        )
        return replace(flow, keys=self._names.ids(Spans.of(map(RECIPE_MARK.join, pairs))))


def by_subgroup(field: str, flow: Flow) -> Flow:
    """Mark each reading with the subgroup that `field` names."""
    groups = [zlib.crc32(label(value).encode()) for value in flow.field(field)]
    return replace(flow, groups=np.array(groups, np.float64))


def out_of(field: str, waits: Waits, flow: Flow) -> Flow:
    """Give each count its lot size or exposure, from `field` or else the stream of that name."""
    sent = flow.field(field)
    absent, known = is_absent(sent), {value: number(value) for value in set(sent)}
    sizes, trouble = np.array([known[value] for value in sent]), absent.astype(np.int64)
    if (met := flow.met.get(OUT_OF)) is not None:
        sizes, trouble = np.where(absent, as_numbers(met.values), sizes), met.trouble * absent
    waits.note(field, flow.keys, trouble)
    flow.tally.rejected["no_driver"] += int(np.count_nonzero(trouble))
    return replace(flow, sides=sizes).mute(trouble > 0)
