"""What the decoders share."""

from typing import Any

import numpy as np

from osga._images.picture import Picture, Samples, white

MOST_PIXELS = 60_000_000
ORIENTATION = 274  # the tag, in EXIF and in TIFF
INCH = 0.0254  # metres


class Unsupported(Exception):
    """A sound file that we do not take. The message goes on from the file's name."""


def check_extent(width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise Unsupported(
            f"is too large: {width} x {height} pixels, and the limit is "
            f"{MOST_PIXELS // 10**6} megapixels"
        )


def exif_orientation(image: Any) -> Any:
    """The pixels do not depend on the EXIF block, so a viewer ignores one that it cannot read."""
    try:
        return image.getexif().get(ORIENTATION)
    except (SyntaxError, ValueError, TypeError, OSError):
        return None


def widened(samples: Samples, bits: int) -> Samples:
    """Unsigned samples of any depth, scaled so that white is the largest value of their type."""
    dtype = np.promote_types(samples.dtype, np.uint8)
    if bits == 8 * dtype.itemsize:
        return samples
    return np.rint(samples * (white(dtype) / (2**bits - 1))).astype(dtype)


def assemble(
    samples: Samples, alpha_at: int | None, orientation: Any, resolution: Any, **rest: Any
) -> Picture:
    """Turn samples of shape (*stack, rows, columns, channels) upright, and split off the alpha."""
    known = resolution and all(0 < dots < 2**32 for dots in resolution)
    resolution = (float(resolution[0]), float(resolution[1])) if known else None
    if orientation in (5, 6, 7, 8):
        samples, resolution = samples.swapaxes(-3, -2), resolution and resolution[::-1]
    if orientation in (2, 3, 6, 7):
        samples = np.flip(samples, -2)
    if orientation in (3, 4, 7, 8):
        samples = np.flip(samples, -3)
    if alpha_at is None:
        return Picture(samples, resolution=resolution, **rest)
    colour, alpha = np.delete(samples, alpha_at, -1), samples[..., [alpha_at]]
    return Picture(colour, alpha, resolution=resolution, **rest)
