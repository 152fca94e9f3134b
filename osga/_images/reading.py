"""Read an image file with all of its bits."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from osga._images.picture import Picture, Samples, from_unit, to_unit, white
from osga._util.extras import need

MOST_PIXELS = 60_000_000
ORIENTATION = 274  # the tag, in EXIF and in TIFF


class Unsupported(Exception):
    """A sound file that we do not take. The message goes on from the file's name."""


def read(path: Path) -> Picture:
    """Tell the format from the first bytes. Any fault of the file raises a one-line ValueError."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    decoders = {b"\x89PNG": _png, b"\xff\xd8\xff": _jpeg, b"II": _tiff, b"MM": _tiff}
    decode = next((decoders[magic] for magic in decoders if start.startswith(magic)), None)
    if decode is None:
        raise ValueError(f"{path} is {'not a PNG, JPEG or TIFF file' if start else 'empty'}")
    try:
        with _quietly():
            picture = decode(path)
    except Unsupported as error:
        raise ValueError(f"{path} {error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # on damaged data the decoders raise errors of every type
        raise ValueError(f"{path} is truncated or damaged ({error})") from error
    if picture.colour.size == 0:
        raise ValueError(f"{path} is truncated or damaged (it has no pixels)")
    if not np.isfinite(picture.samples).all():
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


def _check_extent(width: int, height: int, frames: int) -> None:
    if width * height > MOST_PIXELS:
        raise Unsupported(
            f"is too large: {width} x {height} pixels, and the limit is "
            f"{MOST_PIXELS // 10**6} megapixels"
        )
    if frames > 1:
        raise Unsupported(f"holds {frames} images; save the one that you want by itself")


def _assemble(samples: Samples, channels: int, orientation: Any, dpi: Any, **rest: Any) -> Picture:
    """Turn the samples upright, and split off the alpha."""
    samples = np.atleast_3d(samples)
    dpi = (float(dpi[0]), float(dpi[1])) if dpi and all(0 < d < 1e7 for d in dpi) else None
    if orientation in (5, 6, 7, 8):
        samples, dpi = samples.swapaxes(0, 1), dpi and (dpi[1], dpi[0])
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    alpha = samples[..., channels:] if samples.shape[2] > channels else None
    return Picture(samples[..., :channels], alpha, dpi=dpi, **rest)


def _png(path: Path) -> Picture:
    """Pillow reads the metadata only: it would cut 16-bit colour to 8 bits."""
    plugin = need("PIL.PngImagePlugin", "image")
    with plugin.PngImageFile(path) as image:
        _check_extent(image.width, image.height, image.n_frames)
        image.verify()
    samples = np.atleast_3d(need("imagecodecs", "image").png_decode(path.read_bytes()))
    with plugin.PngImageFile(path) as image:
        orientation, info = image.getexif().get(ORIENTATION), image.info
    channels = 1 if samples.shape[2] < 3 else 3
    return _assemble(
        samples, channels, orientation, info.get("dpi"), profile=info.get("icc_profile")
    )


def _jpeg(path: Path) -> Picture:
    with need("PIL.JpegImagePlugin", "image").JpegImageFile(path) as image:
        _check_extent(image.width, image.height, 1)  # any further images are a camera's previews
        # The noise estimate looks at the finest detail, which JPEG drops. What harms a deblurring
        # is the rounding of the coarse detail, which is uniform over a step of its table.
        tables = np.reshape(list(image.quantization.values()), (-1, 8, 8))
        return _assemble(
            np.asarray(image),
            len(image.getbands()),
            image.getexif().get(ORIENTATION),
            image.info.get("dpi"),
            profile=image.info.get("icc_profile"),
            rounding=tables[:, :3, :3].mean((1, 2)).max() / 255 / math.sqrt(12),
        )


def _tiff(path: Path) -> Picture:
    tifffile = need("tifffile", "image")
    need("imagecodecs", "image")  # for the compressions
    with tifffile.TiffFile(path) as file:
        pages = [page for page in file.pages if not (page.is_reduced or page.is_mask)]
        if not pages:
            raise EOFError("it holds no image")
        page = pages[0]
        _check_extent(page.imagewidth, page.imagelength, len(pages) * page.imagedepth)
        if max(np.add(page.dataoffsets, page.databytecounts)) > file.filehandle.size:
            raise EOFError("its pixels run past the end of the file")
        space = tifffile.PHOTOMETRIC(page.photometric).name
        if space == "YCBCR" and page.compression == tifffile.COMPRESSION.JPEG:
            space = "RGB"  # the decoder converts it
        channels = {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "RGB": 3, "SEPARATED": 4}.get(
            space
        )
        if channels is None or not 0 <= page.samplesperpixel - channels <= 1:
            raise Unsupported(
                f"has {page.samplesperpixel} channels of type {space}; "
                "grey, RGB, CMYK and palette images are supported, with or without alpha"
            )
        if page.dtype.kind == "c" or (page.dtype.kind != "f" and page.dtype.itemsize > 4):
            raise Unsupported(f"has samples of type {page.dtype}; save them as floats")
        samples = np.atleast_3d(
            np.moveaxis(page.asarray(), 0, 2) if page.axes[0] == "S" else page.asarray()
        )

        if space == "PALETTE":
            samples, channels = _looked_up(samples, page.colormap), 3
        elif page.dtype.kind in "bu" and page.bitspersample not in (8, 16, 32):
            dtype = np.promote_types(page.dtype, np.uint8)
            samples = np.rint(samples * (white(dtype) / (2**page.bitspersample - 1))).astype(dtype)
        if space == "MINISWHITE":
            samples[..., 0] = white(samples.dtype) - samples[..., 0]
        inch = {2: 1, 3: 2.54}.get(page.resolutionunit) if "XResolution" in page.tags else None
        return _assemble(
            samples,
            channels,
            page.tags.valueof(ORIENTATION),
            inch and [inch * dots for dots in page.resolution],
            profile=page.iccprofile,
            premultiplied=tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
        )


def _looked_up(samples: Samples, palette: Samples) -> Samples:
    """A TIFF palette has 16 bits, and writers widen 8-bit colours by a factor of 1, 256 or 257."""
    for factor in (1, 256, 257):
        if not (palette % factor).any() and palette.max() // factor < 256:
            palette = (palette // factor).astype(np.uint8)
            break
    alpha = from_unit(to_unit(samples[..., 1:].astype(np.uint8)), palette.dtype)
    return np.dstack([palette.T[samples[..., 0].astype(np.intp)], alpha])
