"""FLOE (Craswell et al. 2005): what a feature can still add to the baseline, by feature value."""

from dataclasses import dataclass

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.ids import Array

_POINTS, _BINS, _FEWEST = 60, 512, 5


@dataclass(frozen=True, eq=False)
class Floe:
    """`log_ratio` at each of `values`. `logarithmic` says on which scale the densities were smoothed."""

    values: Array
    log_ratio: Array
    logarithmic: bool


def floe(run: Candidates, grades: Array, feature: Array) -> Floe | None:
    """ln of the feature's density among relevant documents over that among the baseline's top r for each topic.

    Only retrieved documents can be reranked, so r counts a topic's relevant documents in the run.
    Both densities use one Gaussian kernel of Silverman's width. None if there is too little to go on.
    """
    relevant = grades > 0
    top = run.ranks() <= run.per_row(np.add.reduceat(relevant.astype(np.int64), run.starts[:-1]))
    samples = [feature[relevant], feature[top]]
    pooled = np.concatenate(samples)
    if len(samples[0]) < _FEWEST or not np.ptp(pooled):
        return None
    logarithmic = bool(pooled.min() >= 0)
    if logarithmic:  # zeros, and a long tail towards them, would take up the whole axis
        floor = max(pooled[pooled > 0].min() / 2, np.median(pooled[pooled > 0]) / 1000)
        samples = [np.log(np.maximum(sample, floor)) for sample in samples]
        pooled = np.concatenate(samples)
    width = 1.06 * pooled.std() * len(samples[0]) ** -0.2
    low, high = np.quantile(pooled, [0.02, 0.98])
    points = np.linspace(*((low, high) if high > low else (pooled.min(), pooled.max())), _POINTS)
    densities = []
    for sample in samples:
        counts, edges = np.histogram(sample, _BINS, (pooled.min(), pooled.max()))
        distances = (points[:, None] - (edges[:-1] + edges[1:]) / 2) / width
        densities.append(np.exp(-(distances**2) / 2) @ counts + 0.5)  # half a document keeps empty regions at 0
    return Floe(np.exp(points) if logarithmic else points, np.log(densities[0] / densities[1]), logarithmic)
