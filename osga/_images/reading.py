"""Read an image file with all of its bits."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from osga._images.formats import jpeg, png, tiff
from osga._images.formats.common import Unsupported
from osga._images.picture import Picture


def first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            start = file.read(count)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if not start:
        raise ValueError(f"{path} is empty")
    return start


def image_format(path: Path) -> ModuleType | None:
    """Tell the format from the first bytes."""
    start = first_bytes(path, 4)
    return next((each for each in (png, jpeg, tiff) if start.startswith(each.SIGNATURES)), None)


def read(path: Path) -> Picture:
    """Any fault of the file raises a one-line ValueError."""
    codec = image_format(path)
    if codec is None:
        raise ValueError(f"{path} is not a PNG, JPEG or TIFF file")
    try:
        with _quietly():
            picture = codec.decode(path)
    except Unsupported as error:
        raise ValueError(f"{path} {error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # on damaged data the decoders raise errors of every type
        raise ValueError(f"{path} is truncated or damaged ({error})") from error
    if picture.colour.size == 0:
        raise ValueError(f"{path} is truncated or damaged (it has no pixels)")
    alpha = 1 if picture.alpha is None else picture.alpha
    if not ((np.isfinite(picture.colour) | picture.missing()).all() and np.isfinite(alpha).all()):
        raise ValueError(f"{path} has pixels that are NaN or infinite")
    return picture


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back the decoders' remarks on metadata, and on faults that they also raise."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
