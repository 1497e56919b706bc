"""Array types, the decorator that compiles kernels, and small operations on sorted labels."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.cpu import CPUTargetOptions
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk if that can be done.

    Kernels release the GIL and the caller spreads series over threads. Unlike Numba's own thread pool, that
    is safe inside Dask workers and forked processes.
    """
    return _compiled(function)


def inner_kernel(function: Function) -> Function:
    """A kernel for a small step in other kernels' loops. It must neither make an array nor return one.

    Numba counts the references to every array that a call is handed, which costs more than such a step itself. These
    kernels are compiled without the counting, and into their callers.
    """
    if not hasattr(CPUTargetOptions, "_nrt"):  # a private option: without it they are only slower
        return _compiled(function, forceinline=True)
    return _compiled(function, forceinline=True, _nrt=False)


def _compiled(function: Function, **options: bool) -> Function:
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        compiled: Any = jit(cache=True)(function)
    except (RuntimeError, OSError):
        # Nowhere to write. The shared temporary folder is no way out, since cached code is run unchecked.
        return cast(Function, jit()(function))
    with suppress(AttributeError):
        # Numba has no option to carry on when the disk is full or a cached file is another user's.
        compiled._cache._guard_against_spurious_io_errors = partial(suppress, OSError)
    return cast(Function, compiled)


def starts_of_runs(labels: NDArray[Any], *further: NDArray[Any]) -> Bools:
    """True wherever a label, or one of the further labels, differs from the one before.

    >>> starts_of_runs(np.array([4, 4, 7]))
    array([ True, False,  True])
    """
    starts = np.ones(len(labels), dtype=bool)
    starts[1:] = labels[1:] != labels[:-1]
    for other in further:
        starts[1:] |= other[1:] != other[:-1]
    return starts


def ends_of_runs(labels: NDArray[Any], *further: NDArray[Any]) -> Bools:
    """True wherever a label, or one of the further labels, differs from the next."""
    return np.roll(starts_of_runs(labels, *further), -1)


def offsets_of(labels: NDArray[Any]) -> Ints:
    """Where each run of equal labels starts, followed by the total length."""
    return np.append(np.flatnonzero(starts_of_runs(labels)), len(labels))


def spans_of(ascending: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Where each wanted label starts and stops among sorted labels. One that is absent has an empty span."""
    return np.searchsorted(ascending, wanted), np.searchsorted(ascending, wanted, side="right")


def expand_spans(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """For every position in each span, the number of its span and the position itself.

    >>> expand_spans(np.array([5, 0]), np.array([7, 1]))
    (array([0, 0, 1]), array([5, 6, 0]))
    """
    lengths = stops - starts
    spans = np.repeat(np.arange(len(lengths)), lengths)
    shifts = stops - lengths.cumsum()
    return spans, np.arange(len(spans)) + shifts[spans]


@kernel
def differs_from_first(values: Floats, first_rows: Ints, groups: Ints) -> Bools:
    """True where a value is not that of its group's first row. Missing values are equal."""
    differs = np.empty(len(values), dtype=np.bool_)
    for row, value in enumerate(values):
        first = values[first_rows[groups[row]]]
        differs[row] = value != first and not (np.isnan(value) and np.isnan(first))
    return differs


def running_count(flags: NDArray[Any]) -> Ints:
    """Element i counts the true flags before position i; there is one more element than flags."""
    return np.concatenate([[0], np.cumsum(flags, dtype=np.int64)])


def divide(numerator: Any, denominator: Any, otherwise: float) -> Floats:
    """Divide, with a stated result where the denominator is zero."""
    result = np.full(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)), float(otherwise))
    return np.divide(numerator, denominator, out=result, where=np.asarray(denominator) != 0)
