"""PNG. Pillow has no 16-bit colour and imagecodecs no metadata, so each does its part."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from osga._images.formats.common import Unsupported, assemble, check_extent, exif_orientation
from osga._images.picture import Picture
from osga._util.extras import need

SIGNATURES = (b"\x89PNG",)
MODULES = ("PIL", "imagecodecs")
HEADER = 33  # bytes of the signature and the IHDR chunk
COLOUR_CHUNKS = (b"cICP", b"sRGB", b"gAMA", b"cHRM", b"mDCV", b"cLLI")
USUAL_GAMMA = 1 / 2.2  # what a viewer assumes of a file that does not say
USUAL_PRIMARIES = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The type and the data of each chunk before the pixels."""
    at = 8
    while (kind := content[at + 4 : at + 8]) not in (b"IDAT", b""):
        length = int.from_bytes(content[at : at + 4])
        yield kind, content[at + 8 : at + 8 + length]
        at += length + 12


def _metadata(path: Path) -> tuple[Any, dict[str, Any]]:
    """The orientation, and Pillow's `info`."""
    plugin: Any = need("PIL.PngImagePlugin", "image")
    # An editor's history outgrows the limit on one chunk. The limit on all of them stays.
    usual, plugin.MAX_TEXT_CHUNK = plugin.MAX_TEXT_CHUNK, plugin.MAX_TEXT_MEMORY
    try:
        with plugin.PngImageFile(path) as image:
            check_extent(image.width, image.height)
            if image.n_frames > 1:
                raise Unsupported(f"holds {image.n_frames} images; save them as a TIFF stack")
            image.verify()
        with plugin.PngImageFile(path) as image:
            return exif_orientation(image), image.info
    except ValueError as error:
        if "MAX_TEXT" not in str(error):
            raise
        raise Unsupported(f"has over {plugin.MAX_TEXT_MEMORY >> 20} MB of metadata") from None
    finally:
        plugin.MAX_TEXT_CHUNK = usual


def decode(path: Path) -> Picture:
    content = path.read_bytes()
    chunks = dict(_chunks(content))
    if b"CgBI" in chunks:
        raise Unsupported("is Apple's CgBI variant of PNG; export it as a standard PNG")
    orientation, info = _metadata(path)
    samples = np.atleast_3d(need("imagecodecs", "image").png_decode(content))
    channels = samples.shape[2]
    across, down, metric = struct.unpack_from(">IIB", chunks.get(b"pHYs", bytes(9)))
    stated = [info.get("gamma", USUAL_GAMMA), *info.get("chromaticity", USUAL_PRIMARIES)]
    usual = np.allclose(stated, [USUAL_GAMMA, *USUAL_PRIMARIES], atol=0.005)
    overruled = b"sRGB" in chunks or b"iCCP" in chunks
    return assemble(
        samples,
        None if channels % 2 else channels - 1,
        orientation,
        (across, down),
        unit=1.0 if metric else None,
        space="grey" if channels < 3 else "RGB",
        profile=info.get("icc_profile"),
        format="PNG",
        native={"chunks": [(kind, chunks[kind]) for kind in COLOUR_CHUNKS if kind in chunks]},
        native_names=("gamma or colour space",) * (b"cICP" in chunks or not (usual or overruled)),
    )


def density(picture: Picture) -> tuple[int, int] | None:
    """The resolution as this format stores it, if it can."""
    dots = picture.dots_per(1.0)
    if picture.resolution and not picture.unit:  # only the ratio counts
        across, down = picture.resolution
        dots = (round(across), round(down))
        if dots != picture.resolution:
            dots = (round(10_000 * across / down), 10_000)
    return dots if dots and min(dots) > 0 and max(dots) < 2**31 else None


def encode(picture: Picture) -> bytes:
    encoded = bytes(need("imagecodecs", "image").png_encode(picture.samples))
    putchunk = need("PIL.PngImagePlugin", "image").putchunk
    chunks = io.BytesIO()
    for kind, data in picture.native.get("chunks", []):
        putchunk(chunks, kind, data)
    if picture.profile:
        putchunk(chunks, b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.profile))
    if dots := density(picture):
        putchunk(chunks, b"pHYs", struct.pack(">IIB", *dots, bool(picture.unit)))
    return encoded[:HEADER] + chunks.getvalue() + encoded[HEADER:]
