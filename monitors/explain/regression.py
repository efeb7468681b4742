"""Least squares on lines of features, judged on stretches that the fit has not seen.

`features` are `[stream, term, row]`, and `targets` are `[stream, row]` with a mean of 0. The rows are read
once, for their sums of products, and all else is worked out from those.
"""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints

#: The baseline is cut into this many stretches, and each is predicted from the others.
FOLDS = 5
#: Penalties on the weights of standardised features.
RIDGES = (1e-9, 1e-3, 1e-2, 1e-1)
#: A feature with no more than this variance is flat, and this share of a sum of squares is rounding.
_FLAT, _ROUNDING = 1e-14, 1e-13
#: Which stretches each fit is made from. The last has them all.
_SEEN = 1 - np.eye(FOLDS + 1, FOLDS)


class Validated(NamedTuple):
    """The arrays begin `[ridge, stream]`."""

    #: For each fit in `_SEEN`: its weights, and then its level where the features are at their means.
    weights: Floats
    #: Of each stretch under the weights from the others, and of all under their own.
    loss: Floats
    own_loss: Floats


def stretches(count: int) -> list[slice]:
    return [slice(count * fold // FOLDS, count * (fold + 1) // FOLDS) for fold in range(FOLDS)]


def centred(lines: Floats) -> Floats:
    deviations: Floats = lines - lines.sum(axis=-1, keepdims=True) / lines.shape[-1]
    return deviations


def standardised(lines: Floats) -> Floats:
    """Each line with a mean of 0 and a length of 1, or all zero if it is flat."""
    lines = centred(lines)
    lines *= _sizes(np.einsum("...i,...i->...", lines, lines), lines.shape[-1])[..., None] ** -0.5
    return lines


def least_squares(features: Floats, target: Floats) -> tuple[Floats, float]:
    """For one stream: the weights, and the sum of squares that they leave."""
    lines = centred(features)
    products = lines @ lines.T
    products.flat[:: len(lines) + 1] += RIDGES[0] * _sizes(products.diagonal(), len(target))
    weights = np.asarray(np.linalg.solve(products, lines @ target), np.float64)
    errors = target - weights @ lines
    return weights, float(errors @ errors)


def validate(
    features: Floats, targets: Floats, ridges: tuple[float, ...] = RIDGES, counted: Bools | None = None
) -> Validated:
    """Cross-validate in stretches, which readings that remember need, on the `counted` rows or on all."""
    streams, size, count = features.shape
    lines = np.empty((streams, size + 2, count))
    lines[:, :size], lines[:, size], lines[:, -1] = centred(features), 1, targets
    if counted is not None:
        lines *= counted[:, None]
    own = np.stack([lines[..., rows] @ lines[..., rows].swapaxes(1, 2) for rows in stretches(count)], axis=1)
    seen = (_SEEN @ own.reshape(streams, FOLDS, -1)).reshape(streams, FOLDS + 1, size + 2, size + 2)
    squares = seen[:, -1].diagonal(axis1=1, axis2=2)
    penalty = np.eye(size + 1, size) * _sizes(squares[:, None, None, :size], count) @ np.eye(size, size + 1)
    weights = np.linalg.solve(
        seen[..., :-1, :-1] + np.multiply.outer(ridges, penalty), seen[None, ..., :-1, -1:]
    )
    errors = np.concatenate([weights, np.full_like(weights[..., :1, :], -1)], axis=-2)
    losses = (errors * (np.concatenate([own, seen[:, -1:]], axis=1) @ errors)).sum(axis=(-1, -2))
    losses = np.maximum(losses, _ROUNDING * squares[:, -1:])
    return Validated(weights[..., 0], losses[..., :-1].sum(axis=-1), losses[..., -1])


def gains(candidates: Floats, features: Floats, targets: Floats) -> Floats:
    """For each stream, the share of what its features leave that each standardised candidate would remove."""
    unit = standardised(features)
    inverse = np.linalg.inv(unit @ unit.swapaxes(1, 2) + RIDGES[0] * np.eye(unit.shape[1]))
    left = targets - (targets[:, None] @ unit.swapaxes(1, 2) @ inverse @ unit)[:, 0]
    overlap = unit @ candidates.T
    novelty = np.maximum(1 - (inverse @ overlap * overlap).sum(axis=1), 1e-6)
    shares: Floats = (
        (left @ candidates.T) ** 2 / novelty / np.maximum((left * left).sum(axis=1), 1e-300)[:, None]
    )
    return shares


def forward(candidates: Floats, targets: Floats, given: int, allowed: Bools, count: int) -> Ints:
    """For each stream, `count` standardised candidates: the first `given`, then the best `allowed`."""
    products, left = candidates @ candidates.T, targets @ candidates.T
    streams, allowed, novelty = np.arange(len(targets)), allowed.copy(), np.ones_like(left)
    chosen, shared = np.empty((len(targets), count), np.int64), np.zeros((len(targets), count, len(products)))
    for step in range(count):
        worth = np.where(allowed, left**2 / np.maximum(novelty, 1e-6), -1)
        best = chosen[:, step] = worth.argmax(axis=1) if step >= given else np.full(len(targets), step)
        length = np.sqrt(np.maximum(novelty[streams, best], RIDGES[0]))[:, None]
        # Each candidate's product with the part of the chosen one that is new.
        new = shared[:, step] = (products[best] - (shared[streams, None, :, best] @ shared)[:, 0]) / length
        left -= new * left[streams, best, None] / length
        novelty -= new**2
        allowed[streams, best] = False
    return chosen


def _sizes(squares: Floats, count: int) -> Floats:
    """Sums of squares, with one so large for a flat line that it gets no weight."""
    return np.where(squares > _FLAT * count, squares, 1e200)
