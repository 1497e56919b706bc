"""A binary min-heap on two parallel arrays, for use inside kernels. The caller keeps its size."""

from postforecasts.core.arrays import Floats, Ints, inner_kernel


@inner_kernel
def push(keys: Floats, ids: Ints, size: int, key: float, id: int) -> int:
    """Add a key with its id, and return the new size."""
    child = size
    while child > 0:
        parent = (child - 1) >> 1
        if not keys[parent] > key:
            break
        keys[child], ids[child] = keys[parent], ids[parent]
        child = parent
    keys[child], ids[child] = key, id
    return size + 1


@inner_kernel
def sink(keys: Floats, ids: Ints, size: int, parent: int, key: float, id: int) -> None:
    """Put a key at a position, and move it down to where it belongs."""
    while 2 * parent + 1 < size:
        child = 2 * parent + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[parent], ids[parent] = keys[child], ids[child]
        parent = child
    keys[parent], ids[parent] = key, id


@inner_kernel
def pop(keys: Floats, ids: Ints, size: int) -> int:
    """Remove the smallest key, which is ``keys[0]``, and return the new size."""
    sink(keys, ids, size - 1, 0, keys[size - 1], ids[size - 1])
    return size - 1
