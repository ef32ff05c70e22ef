"""Type names shared by the whole analysis."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]

# Called with (task, done, total) during long work. An exception raised in it cancels that work.
Progress: TypeAlias = Callable[[str, int, int], None]


def as_real(values: ComplexArray) -> FloatArray:
    """Real and imaginary parts side by side, so that a real dot product is Re(a* b)."""
    return np.ascontiguousarray(values).view(values.real.dtype)
