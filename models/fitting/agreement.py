"""How well predictions agree with ratings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata


class PredictionAccuracy(NamedTuple):
    """Pearson and Spearman correlations, which are None against a constant, and the error."""

    pcc: float | None
    srcc: float | None
    rmse: float


def measure_prediction_accuracy(predicted: ArrayLike, observed: ArrayLike) -> PredictionAccuracy:
    both = np.array([predicted, observed], dtype=float)
    rmse = float(np.sqrt(np.mean((both[0] - both[1]) ** 2)))
    if np.ptp(both, axis=1).min() < 1e-9:
        return PredictionAccuracy(None, None, rmse)
    ranks = rankdata(both, axis=1)
    return PredictionAccuracy(float(np.corrcoef(both)[0, 1]), float(np.corrcoef(ranks)[0, 1]), rmse)
