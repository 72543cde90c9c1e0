"""What kernels of every kind do to single numbers."""

from .jit import leaf


@leaf
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@leaf
def noise(seed: int) -> float:
    """A number in [0, 1) that looks unrelated to the next seed's."""
    bits = (seed + 1) * 0x2545F4914F6CDD1D
    bits = (bits ^ (bits >> 29)) * 0x3C79AC492BA7B653
    return ((bits ^ (bits >> 32)) & 0xFFFFFF) / 0x1000000
