"""Stages that put readings in the shape that a monitor's chart takes."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streams.formats.columns import Spans
from streams.pipeline.flow import Flow
from streams.pipeline.gates import label
from streams.pipeline.names import Names
from streams.pipeline.roster import RECIPE_MARK


def only_scores(accepted: Sequence[int], flow: Flow) -> Flow:
    """Leave out what a chart of ready-made gauge scores cannot take."""
    scores = np.isin(flow.values, accepted).reshape(len(flow), -1)
    return flow.keep(scores.sum(axis=1) == scores.shape[1], "not_a_score")


def by_recipe(field: str, names: Names, name_bytes: int, flow: Flow) -> Flow:
    """Give a stream another key for each value of `field`."""
    recipes = [label(value).encode() for value in flow.context(field)]
    flow = flow.keep(np.array([len(recipe) <= name_bytes for recipe in recipes], np.bool_), "name_too_long")
    pairs = zip(names.texts(flow.keys), (r for r in recipes if len(r) <= name_bytes), strict=True)
    return replace(flow, keys=names.ids(Spans.of(map(RECIPE_MARK.join, pairs))))


def by_subgroup(field: str, flow: Flow) -> Flow:
    """Mark each reading with the subgroup that `field` names."""
    groups = [zlib.crc32(label(value).encode()) for value in flow.context(field)]
    return replace(flow, groups=np.array(groups, np.float64))
