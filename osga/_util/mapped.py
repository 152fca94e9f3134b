"""Arrays that are mapped from a file."""

import mmap
from typing import Any

from numpy.typing import NDArray

from osga._util.warn import warn


def is_mapped(array: Any) -> bool:
    while array is not None and not isinstance(array, mmap.mmap):
        array = array.obj if isinstance(array, memoryview) else getattr(array, "base", None)
    return array is not None


def warn_if_unaligned(name: str, *arrays: NDArray[Any]) -> None:
    """A map may be larger than memory, so its owner must hear that it is about to be copied.

    C leaves a read from such an address undefined, and vectorised loops can crash on one.
    """
    for array in arrays:
        if not array.flags.aligned and is_mapped(array):
            warn(
                f"{name} is a memory map whose offset is not a multiple of {array.itemsize} bytes, "
                f"so its {sum(each.nbytes for each in arrays) / 1e6:.3g} MB are copied into "
                "memory. To use it in place, write it with numpy.save, and open that file with "
                "numpy.load(path, mmap_mode='r')"
            )
            return
