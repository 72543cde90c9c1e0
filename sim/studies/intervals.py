"""95% confidence intervals of a mean."""

import numpy as np

from ...model.arrays import Floats

_UPPER_QUANTILE = 0.975


def mean_interval(samples: Floats) -> tuple[float, float]:
    """Student's t interval. It takes two samples; with fewer, both ends are NaN."""
    from scipy.special import stdtrit

    count = len(samples)
    if count < 2:
        return np.nan, np.nan
    # Measured from one sample, equal samples have no spread at all, not one of rounding error.
    spread = np.std(samples - samples[0], ddof=1)
    half = stdtrit(count - 1, _UPPER_QUANTILE) * spread / np.sqrt(count)
    return float(samples.mean() - half), float(samples.mean() + half)


def share_interval(samples: Floats) -> tuple[float, float]:
    """Wilson's interval for samples of 0 and 1. It has width even when they are all the same."""
    from scipy.special import ndtri

    share, weight = samples.mean(), ndtri(_UPPER_QUANTILE) ** 2 / len(samples)
    centre = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return float(centre - half) if share > 0 else 0.0, float(centre + half) if share < 1 else 1.0
