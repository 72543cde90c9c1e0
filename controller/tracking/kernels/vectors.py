"""Loops over a state, several floats at a time.

They run on past `size`: to a multiple of four, or for matrices of eight. A state has room for that,
which holds zeros.
"""

from ....model.arrays import Floats
from ...compiled.jit import leaf
from ...compiled.lanes import (
    WIDE,
    WIDTH,
    add_product,
    float_at,
    load,
    load_wide,
    spread,
    spread_wide,
    store,
    times,
    total,
)
from ...compiled.lanes import add as add_lanes


@leaf
def dot(left: Floats, right: Floats, start: int, stop: int) -> float:
    sums, at = spread_wide(0.0), start
    while at + WIDTH < stop:
        sums, at = add_product(sums, load_wide(left, at), load_wide(right, at)), at + WIDE
    rest = total(times(load(left, at), load(right, at))) if at < stop else 0.0
    return float(total(sums) + rest)


@leaf
def add(target: Floats, scale: float, source: Floats, start: int, stop: int) -> None:
    at, by = start, spread_wide(scale)
    while at + WIDTH < stop:
        store(target, at, add_product(load_wide(target, at), by, load_wide(source, at)))
        at += WIDE
    if at < stop:
        store(target, at, add_product(load(target, at), spread(scale), load(source, at)))


@leaf
def fill(target: Floats, scale: float, source: Floats, start: int, stop: int) -> None:
    """`source` times `scale` from `start` to `stop`, with zeros on both sides."""
    for i in range(0, stop, WIDE):
        store(target, i, spread_wide(0.0))
    add(target, scale, source, start, stop)


@leaf
def resize(target: Floats, scale: float, size: int) -> None:
    for i in range(0, size, WIDE):
        store(target, i, times(spread_wide(scale), load_wide(target, i)))


@leaf
def clear(target: Floats) -> None:
    for i in range(0, len(target), WIDE):
        store(target, i, spread_wide(0.0))


@leaf
def combine(target: Floats, scales: Floats, rows: Floats, count: int, size: int) -> None:
    """Add the first `count` rows, each times its scale, to the first `size` of `target`."""
    stride, whole = rows.shape[1], count - count % 4
    for m in range(0, whole, 4):
        a, b = spread_wide(float_at(scales, m)), spread_wide(float_at(scales, m + 1))
        c, d = spread_wide(float_at(scales, m + 2)), spread_wide(float_at(scales, m + 3))
        for i in range(0, size, WIDE):
            at = m * stride + i
            sums = add_product(load_wide(target, i), a, load_wide(rows, at))
            sums = add_product(sums, b, load_wide(rows, at + stride))
            sums = add_product(sums, c, load_wide(rows, at + 2 * stride))
            store(target, i, add_product(sums, d, load_wide(rows, at + 3 * stride)))
    for m in range(whole, count):
        add(target, scales[m], rows[m], 0, size)


@leaf
def multiply(
    target: Floats, left: Floats, steps: tuple[int, int], right: Floats, shape: tuple[int, int, int]
) -> None:
    """Add `left` @ `right` to `target`. `shape` has its rows, each sum's terms, and its columns.

    `steps` lead to the next row of `left` and to the next term. Rows are taken in fours.
    """
    (rows, terms, size), (down, along) = shape, steps
    stride, apart = target.shape[1], right.shape[1]
    for i in range(0, rows, 4):
        for j in range(0, size, WIDE):
            at = i * stride + j
            a, b = load_wide(target, at), load_wide(target, at + stride)
            c, d = load_wide(target, at + 2 * stride), load_wide(target, at + 3 * stride)
            for m in range(terms):
                row, own = load_wide(right, m * apart + j), i * down + m * along
                a = add_product(a, row, spread_wide(float_at(left, own)))
                b = add_product(b, row, spread_wide(float_at(left, own + down)))
                c = add_product(c, row, spread_wide(float_at(left, own + 2 * down)))
                d = add_product(d, row, spread_wide(float_at(left, own + 3 * down)))
            store(target, at, a)
            store(target, at + stride, b)
            store(target, at + 2 * stride, c)
            store(target, at + 3 * stride, d)


@leaf
def through(
    target: Floats, rows: Floats, count: int, matrix: Floats, loose: float, dense: int, size: int
) -> None:
    """Set `count` rows to `rows` times a covariance: `matrix` up to `dense`, then a diagonal."""
    blocked = (count + 2) // 4 * 4  # reading the matrix costs more than rows that are not wanted
    for m in range(max(count, blocked)):
        fill(target[m], loose, rows[m], dense, size)
    multiply(target, rows, (rows.shape[1], 1), matrix, (blocked, dense, dense))
    if count > blocked:
        combine(target[blocked], rows[blocked], matrix, dense, dense)


@leaf
def quadratic(row: Floats, matrix: Floats, size: int, symmetric: bool) -> float:
    """`row` @ `matrix` @ `row`, up to `size`. Only half of a symmetric one is read."""
    stride, sums = matrix.shape[1], spread_wide(0.0)
    for i in range(0, size, 4):
        a = b = c = d = spread_wide(0.0)
        first = i // WIDE * WIDE * symmetric
        for j in range(first, size, WIDE):
            at = i * stride + j
            own = times(load_wide(row, j), spread_wide(1.0 + (symmetric and j > first)))
            a = add_product(a, own, load_wide(matrix, at))
            b = add_product(b, own, load_wide(matrix, at + stride))
            c = add_product(c, own, load_wide(matrix, at + 2 * stride))
            d = add_product(d, own, load_wide(matrix, at + 3 * stride))
        a = times(a, spread_wide(float_at(row, i)))
        a = add_product(a, b, spread_wide(float_at(row, i + 1)))
        sums = add_product(sums, c, spread_wide(float_at(row, i + 2)))
        sums = add_lanes(sums, add_product(a, d, spread_wide(float_at(row, i + 3))))
    return float(total(sums))
