"""JPEG. Pillow decodes the usual kind, and imagecodecs the deep and the lossless."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from osga._images.formats.common import (
    INCH,
    Unsupported,
    assemble,
    check_extent,
    exif_orientation,
    widened,
)
from osga._images.picture import Picture
from osga._util.extras import need

SIGNATURES = (b"\xff\xd8\xff",)
MODULES = ("PIL",)
LONGEST = 65_500  # pixels along a side
TABLES, SCAN, LOSSLESS = 0xDB, 0xDA, 0xC3  # markers
FRAMES = (0xC0, 0xC1, 0xC2, LOSSLESS, 0xC9, 0xCA)
OTHER_FRAMES = {
    **dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical JPEG"),
    0xCB: "lossless JPEG with arithmetic coding",
    0xF7: "JPEG-LS",
}
COARSE = [0, 1, 2, 3, 4, 5, 7, 8, 12]  # where a table's zigzag has the 3 x 3 lowest frequencies
MARKER = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])")  # of those that a length follows
SPACES = {1: "grey", 3: "RGB", 4: "CMYK"}


def _segments(content: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The marker, the position and the data of each segment up to the start of the pixels."""
    at, marker = 0, 0
    while marker != SCAN and (found := MARKER.search(content, at)):
        marker, start = found[1][0], found.end() + 2
        at = found.end() + int.from_bytes(content[found.end() : start])
        yield marker, start, content[start:at]


def rounding(header: bytes, bits: int) -> float:
    """The deviation that the tables in `header` leave, as a part of white.

    The noise estimate looks at the finest detail, which JPEG drops. What harms a deblurring is the
    rounding of the coarse detail, which is uniform over a step of its table.
    """
    steps = [0.0]
    for marker, _, data in _segments(header):
        while marker == TABLES and data:
            table = np.frombuffer(data, ">u2" if data[0] >> 4 else "u1", 64, 1)
            steps.append(table[COARSE].mean())
            data = data[1 + table.nbytes :]
    return max(steps) / (2**bits - 1) / math.sqrt(12)


def decode(path: Path) -> Picture:
    content = path.read_bytes()
    segments = {marker: (start, data) for marker, start, data in _segments(content)}
    for marker in OTHER_FRAMES.keys() & segments.keys():
        raise Unsupported(f"is {OTHER_FRAMES[marker]}, which is not supported; save it as TIFF")
    process = next((marker for marker in FRAMES if marker in segments), None)
    if process is None or SCAN not in segments:
        raise EOFError("it holds no image")
    start, frame = segments[process]
    bits, channels = frame[0], frame[5]
    if channels not in SPACES:
        raise Unsupported(f"has {channels} channels; a JPEG file may be grey, RGB or CMYK")
    if not any(frame[1:3]):
        raise Unsupported("gives its height after its pixels, which is not supported")
    # Pillow reads the metadata only if it is told of 8 bits.
    shallow = io.BytesIO(content[:start] + b"\x08" + content[start + 1 :])
    with need("PIL.JpegImagePlugin", "image").JpegImageFile(shallow) as image:
        check_extent(image.width, image.height)  # any further images are a camera's previews
        if bits == 8 and process != LOSSLESS:
            samples = np.asarray(image)
        elif b"\xff\xd9" in content[segments[SCAN][0] :]:
            samples = widened(need("imagecodecs", "image").jpeg8_decode(content), bits)
        else:  # this decoder would make up the rest
            raise EOFError("its pixels run past the end of the file")
        dpi = image.info.get("dpi")
        return assemble(
            np.atleast_3d(samples),
            None,
            exif_orientation(image),
            dpi or image.info.get("jfif_density"),
            unit=INCH if dpi else None,
            space=SPACES[channels],
            profile=image.info.get("icc_profile"),
            rounding=0.0 if process == LOSSLESS else rounding(content, bits),
            format="JPEG",
        )


def density(picture: Picture) -> tuple[int, int] | None:
    """The resolution as this format stores it, if it can."""
    dots = picture.dots_per(INCH)
    return dots if dots and min(dots) > 0 and max(dots) < 2**16 else None


def encode(picture: Picture) -> bytes:
    rows, columns, _ = picture.colour.shape
    mode, file = picture.space.replace("grey", "L"), io.BytesIO()
    image = need("PIL.Image", "image").frombytes(mode, (columns, rows), picture.samples.tobytes())
    dpi = density(picture) or (0, 0)
    image.save(file, "JPEG", quality=95, subsampling=0, icc_profile=picture.profile, dpi=dpi)
    return file.getvalue()
