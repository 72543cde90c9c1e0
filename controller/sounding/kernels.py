"""The filter's arithmetic, compiled: at N = 32 NumPy would spend the cycle on call overhead.

A covariance of n = 2N real numbers is the sum of three terms: a `matrix` (n, n), which large
arrays do without; `parts[0]` spread evenly over all n; and `parts[1:]` along the unit rows of
`directions` (4, n). Every kernel writes into arrays that its caller owns.
"""

import math

from ...model.arrays import Complexes, Floats, Ints
from ..optimizer.kernels.jit import entry, leaf

TINY = 1e-150  # keeps a division by an exact zero finite, at any real magnitude


@leaf
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@leaf
def _add(target: Floats, scale: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@leaf
def _scale(target: Floats, scale: float) -> None:
    for i in range(len(target)):
        target[i] *= scale


@entry
def linearise_amplitudes(
    weights: Complexes,
    predicted: Complexes,
    values: Complexes,
    blur: float,
    rows: Complexes,
    residuals: Floats,
) -> None:
    """One equation a reading, in `rows` (P, N) and `residuals` (P,)."""
    for probe in range(len(values)):
        mean = math.sqrt(abs(predicted[probe]) ** 2 + blur / 2) + TINY
        slope = predicted[probe] * (1 / mean)
        residuals[probe] = abs(values[probe]) - mean
        for element in range(weights.shape[1]):
            rows[probe, element] = slope * weights[probe, element].conjugate()


@entry
def linearise_groups(
    weights: Complexes,
    predicted: Complexes,
    values: Complexes,
    groups: Ints,
    rows: Complexes,
    residuals: Floats,
) -> int:
    """Real parts, then imaginary ones, in `rows` (2P, N). Returns the number of groups.

    Each group is turned to fit its prediction, and what a turn would do is projected out.
    """
    count, start, phases = len(values), 0, 0
    while start < count:
        stop, power, overlap = start, TINY, 0j
        while stop < count and groups[stop] == groups[start]:
            power += predicted[stop].real ** 2 + predicted[stop].imag ** 2
            overlap += predicted[stop] * values[stop].conjugate()
            stop += 1
        turn = overlap * (1 / abs(overlap)) if abs(overlap) > TINY else 1 + 0j
        for probe in range(start, stop):
            miss = values[probe] * turn - predicted[probe]
            residuals[probe], residuals[count + probe] = miss.real, miss.imag
        for element in range(weights.shape[1]):
            along = 0j
            for probe in range(start, stop):
                along += predicted[probe] * weights[probe, element].conjugate()
            along *= 1j * (1 / power)
            for probe in range(start, stop):
                weight = weights[probe, element].conjugate()
                rows[probe, element] = weight + predicted[probe].imag * along
                rows[count + probe, element] = 1j * weight - predicted[probe].real * along
        start, phases = stop, phases + 1
    return phases


@entry
def multiply(rows: Floats, matrix: Floats, parts: Floats, directions: Floats, out: Floats) -> None:
    """`rows` (M, n) times the covariance."""
    size = rows.shape[1]
    for m in range(len(rows)):
        for i in range(size):
            out[m, i] = rows[m, i] * (parts[0] / size)
        for j in range(len(directions)):
            _add(out[m], parts[j + 1] * _dot(rows[m], directions[j]), directions[j])
    for i in range(len(matrix)):
        for m in range(len(rows)):
            out[m, i] += _dot(matrix[i], rows[m])


@entry
def whiten(rows: Floats, white: Floats, cross: Floats, scores: Floats, variance: float) -> float:
    """Make M equations independent and of unit variance. Returns their chi-square.

    `white` comes as a copy of `rows`, `cross` as `rows` times the covariance and `scores` as the
    residuals; `variance` is each one's noise. All three are changed by a Cholesky factor of the
    residuals' covariance, which is applied as it is found, in O(M²n).
    """
    for m in range(len(rows)):
        left = _dot(cross[m], rows[m]) + variance
        for earlier in range(m):
            shared = _dot(cross[earlier], rows[m])
            _add(white[m], -shared, white[earlier])
            _add(cross[m], -shared, cross[earlier])
            scores[m] -= shared * scores[earlier]
            left -= shared * shared
        scale = 1 / math.sqrt(max(left, variance))
        _scale(white[m], scale)
        _scale(cross[m], scale)
        scores[m] *= scale
    return _dot(scores, scores)


@entry
def weigh_parts(
    white: Floats, scores: Floats, directions: Floats, found: Floats, due: Floats
) -> None:
    """For each part, the energy that whitened residuals show along it, and the energy expected.

    More of a part makes the readings likelier exactly when `found` exceeds `due`.
    """
    count, size = white.shape
    for m in range(count):
        due[0] += _dot(white[m], white[m]) / size
        for other in range(m + 1):
            both = scores[m] * scores[other] * _dot(white[m], white[other]) / size
            found[0] += both if other == m else 2 * both
    for j in range(len(directions)):
        total = 0.0
        for m in range(count):
            effect = _dot(white[m], directions[j])
            total += scores[m] * effect
            due[j + 1] += effect * effect
        found[j + 1] = total * total


@entry
def absorb(cross: Floats, matrix: Floats, parts: Floats, directions: Floats, due: Floats) -> None:
    """Take what whitened equations revealed out of the covariance.

    With a matrix this is exact, and the parts move into it. Without, each part shrinks by the
    variance that was revealed along it.
    """
    size = len(matrix)
    for i in range(size):
        matrix[i, i] += parts[0] / size
        for j in range(len(directions)):
            _add(matrix[i], parts[j + 1] * directions[j, i], directions[j])
        for m in range(len(cross)):
            _add(matrix[i], -cross[m, i], cross[m])
    due[0] /= cross.shape[1]
    for j in range(len(parts)):
        parts[j] *= 0.0 if size else max(1 - parts[j] * due[j], 0.0)


@entry
def find_directions(response: Floats, trend: Floats, directions: Floats) -> None:
    """The gain, the bearing, the trend and the trend turned by 90°, as unit rows."""
    for i in range(0, len(response), 2):
        ramp = i - (len(response) - 2) / 2
        directions[0, i], directions[0, i + 1] = response[i], response[i + 1]
        directions[1, i], directions[1, i + 1] = -ramp * response[i + 1], ramp * response[i]
        directions[2, i], directions[2, i + 1] = trend[i], trend[i + 1]
        directions[3, i], directions[3, i + 1] = -trend[i + 1], trend[i]
    for j in range(len(directions)):
        _scale(directions[j], 1 / (math.sqrt(_dot(directions[j], directions[j])) + TINY))


@entry
def project_out(matrix: Floats, direction: Floats, pull: Floats) -> None:
    """Leave `matrix` no variance along the unit `direction`. `pull` (n,) is scratch."""
    for i in range(len(matrix)):
        pull[i] = _dot(matrix[i], direction)
    _add(pull, -_dot(direction, pull) / 2, direction)
    for i in range(len(matrix)):
        _add(matrix[i], -pull[i], direction)
        _add(matrix[i], -direction[i], pull)
