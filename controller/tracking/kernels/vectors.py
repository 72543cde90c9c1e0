"""Loops over a state, a lane's width at a time.

They run on past `size` to a whole number of lanes, so a state has room for that, which holds zeros.
"""

from ....model.arrays import Floats
from ...compiled.jit import leaf
from ...compiled.lanes import WIDTH, add_product, gather, load, spread, store, times, total


@leaf
def dot(left: Floats, right: Floats, start: int, stop: int) -> float:
    sums = spread(0.0)
    for i in range(start, stop, WIDTH):
        sums = add_product(sums, load(left, i), load(right, i))
    return float(total(sums))


@leaf
def add(target: Floats, scale: float, source: Floats, start: int, stop: int) -> None:
    for i in range(start, stop, WIDTH):
        store(target, i, add_product(load(target, i), spread(scale), load(source, i)))


@leaf
def fill(target: Floats, scale: float, source: Floats, start: int, stop: int) -> None:
    """Zeros up to `start`, and from there `source` times `scale`."""
    for i in range(0, start, WIDTH):
        store(target, i, spread(0.0))
    for i in range(start, stop, WIDTH):
        store(target, i, times(spread(scale), load(source, i)))


@leaf
def clear(target: Floats) -> None:
    for i in range(len(target)):
        target[i] = 0.0


@leaf
def combine(target: Floats, scales: Floats, rows: Floats, count: int, size: int) -> None:
    """Add the first `count` rows, each times its scale, to the first `size` of `target`."""
    stride, whole = rows.shape[1], count - count % 4
    for m in range(0, whole, 4):
        a, b = spread(scales[m]), spread(scales[m + 1])
        c, d = spread(scales[m + 2]), spread(scales[m + 3])
        for i in range(0, size, WIDTH):
            at = m * stride + i
            sums = add_product(load(target, i), a, load(rows, at))
            sums = add_product(sums, b, load(rows, at + stride))
            sums = add_product(sums, c, load(rows, at + 2 * stride))
            store(target, i, add_product(sums, d, load(rows, at + 3 * stride)))
    for m in range(whole, count):
        add(target, scales[m], rows[m], 0, size)


@leaf
def take_out(matrix: Floats, left: Floats, right: Floats, count: int, size: int) -> None:
    """Subtract from `matrix` the outer products of the first `count` rows of `left` and `right`."""
    stride, apart = matrix.shape[1], right.shape[1]
    for i in range(0, size, 4):
        for j in range(0, size, WIDTH):
            at = i * stride + j
            a, b = load(matrix, at), load(matrix, at + stride)
            c, d = load(matrix, at + 2 * stride), load(matrix, at + 3 * stride)
            for m in range(count):
                row, own = times(spread(-1.0), load(right, m * apart + j)), m * apart + i
                a = add_product(a, row, gather(left, own, 0))
                b = add_product(b, row, gather(left, own + 1, 0))
                c = add_product(c, row, gather(left, own + 2, 0))
                d = add_product(d, row, gather(left, own + 3, 0))
            store(matrix, at, a)
            store(matrix, at + stride, b)
            store(matrix, at + 2 * stride, c)
            store(matrix, at + 3 * stride, d)
