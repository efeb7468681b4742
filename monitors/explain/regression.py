"""Least squares on lines of features, judged on stretches that the fit has not seen."""

from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats

#: The baseline is cut into this many stretches, and each is predicted from the others.
FOLDS = 5
#: Penalties on the weights of standardised features.
RIDGES = (1e-9, 1e-3, 1e-2, 1e-1)


class Validated(NamedTuple):
    weights: Floats
    #: Each row's error, under the weights from the other stretches.
    errors: Floats
    loss: float
    #: The loss of `weights` on the rows that they were fitted to.
    own_loss: float


def standardised(features: Floats) -> tuple[Floats, Floats]:
    """Each line with a mean of 0 and a length of 1, or all zero if it is flat; and its length before."""
    means = features.sum(axis=1) / features.shape[1]
    centred = features - means[:, None]
    lengths = np.sqrt(np.einsum("ij,ij->i", centred, centred))
    lengths[lengths <= 1e-7 * features.shape[1] ** 0.5] = np.inf
    centred /= lengths[:, None]
    return centred, lengths


def least_squares(features: Floats, target: Floats) -> tuple[Floats, float]:
    """The weights, and the sum of squares that they leave of `target`, whose mean is 0."""
    unit, lengths = standardised(features)
    weights = np.linalg.solve(unit @ unit.T + RIDGES[0] * np.eye(len(unit)), unit @ target)
    errors = target - weights @ unit
    return weights / lengths, float(errors @ errors)


def validate(features: Floats, target: Floats, ridges: tuple[float, ...] = RIDGES[:1]) -> Validated:
    """Cross-validate in stretches, which readings that remember need, under the best of `ridges`."""
    unit, lengths = standardised(features)
    count, size = len(target), len(unit) + 1
    lines = np.vstack([np.full(count, count**-0.5), unit, target])
    stretches = [lines[:, count * fold // FOLDS : count * (fold + 1) // FOLDS] for fold in range(FOLDS)]
    own = np.array([stretch @ stretch.T for stretch in stretches])
    rest = own.sum(axis=0) - np.concatenate([own, np.zeros_like(own[:1])])  # the last leaves nothing out
    penalty = np.multiply.outer(ridges, np.diag(np.arange(size) > 0))[:, None]
    weights = np.linalg.solve(rest[:, :size, :size] + penalty, rest[None, :, :size, size:])[..., 0]
    errors = np.hstack([s[-1] - weights[:, fold] @ s[:-1] for fold, s in enumerate(stretches)])
    losses = np.einsum("ij,ij->i", errors, errors)
    best = int(losses.argmin())
    own_errors = target - weights[best, -1] @ lines[:-1]
    return Validated(
        weights[best, -1, 1:] / lengths, errors[best], float(losses[best]), float(own_errors @ own_errors)
    )


def gains(candidates: Floats, features: Floats, target: Floats) -> Floats:
    """The share of what `features` leave that each of the standardised `candidates` would remove."""
    unit = standardised(features)[0]
    inverse = np.linalg.inv(unit @ unit.T + RIDGES[0] * np.eye(len(unit)))
    left = target - inverse @ (unit @ target) @ unit
    overlap = candidates @ unit.T
    novelty = 1 - np.einsum("ij,ij->i", overlap @ inverse, overlap)
    shares: Floats = (candidates @ left) ** 2 / np.maximum(novelty, 1e-6) / max(left @ left, 1e-300)
    return shares
