"""Write an image file, with as much of the picture as the format holds."""

import io
import os
import shutil
import struct
import uuid
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from osga._images.picture import Picture, from_unit, to_unit
from osga._util.extras import need

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
LONGEST_JPEG = 65_500  # pixels along a side


class Output:
    """A file that is known to be writable, and is replaced only by a complete image.

    Attributes
    ----------
    dtype : numpy.dtype
        The type of the samples that it will hold.
    losses : list of str
        What it cannot keep of `picture`.
    """

    def __init__(self, path: Path, picture: Picture) -> None:
        if path.is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if path.suffix.lower() not in FORMATS:
            raise ValueError(f"cannot write {path}: its name must end in {', '.join(FORMATS)}")
        self.path, self.picture, self.format = path, picture, FORMATS[path.suffix.lower()]
        rows, columns, channels = picture.colour.shape
        if self.format == "PNG" and channels == 4:
            raise ValueError(f"cannot write {path}: PNG has no CMYK; use .tif or .jpg")
        if self.format == "JPEG" and max(rows, columns) > LONGEST_JPEG:
            raise ValueError(f"cannot write {path}: a JPEG's side is {LONGEST_JPEG} pixels at most")
        for module in {"PNG": ["PIL", "imagecodecs"], "JPEG": ["PIL"], "TIFF": ["tifffile"]}[
            self.format
        ]:
            need(module, "image")
        check_writable(path)

        given = picture.colour.dtype
        narrow = self.format == "JPEG" or given == np.uint8
        self.dtype = given if self.format == "TIFF" else np.dtype(np.uint8 if narrow else np.uint16)
        self.losses = []
        if self.dtype != given:
            pixels = to_unit(picture.colour)
            clipped = ", and clipped to [0, 1]" if pixels.min() < 0 or pixels.max() > 1 else ""
            self.losses.append(f"the {given.name} samples are rounded to {self.dtype}{clipped}")
        if self.format == "JPEG" and picture.alpha is not None:
            self.losses.append("the alpha channel is dropped")

    def write(self, pixels: np.ndarray) -> None:
        """Write the picture with these pixels, whose white is 1, as its colour."""
        picture = self.picture
        alpha = None if picture.alpha is None else to_unit(picture.alpha)
        if alpha is not None and picture.premultiplied and self.format != "TIFF":
            pixels = pixels / np.where(alpha > 0, alpha, 1)
        picture = replace(
            picture,
            colour=from_unit(pixels, self.dtype),
            alpha=None if alpha is None or self.format == "JPEG" else from_unit(alpha, self.dtype),
        )
        replace_file(self.path, {"PNG": _png, "JPEG": _jpeg, "TIFF": _tiff}[self.format](picture))


def _beside(path: Path) -> Path:
    return path.with_name(f".osga-{uuid.uuid4().hex}")


def check_writable(path: Path) -> None:
    """Raise now what `replace_file` would raise later, and leave nothing behind."""
    try:
        target = Path(os.path.realpath(path))
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise ValueError(f"cannot write {path}: it is read-only, or not an ordinary file")
        probe = _beside(target)
        probe.touch()
        probe.unlink()
    except OSError as error:
        missing = isinstance(error, FileNotFoundError) and not target.parent.exists()
        reason = "its folder does not exist" if missing else error.strerror
        raise ValueError(f"cannot write {path}: {reason}") from None


def replace_file(path: Path, content: bytes) -> None:
    """Write beside the file and rename, so that a failure leaves any old file as it was."""
    target = Path(os.path.realpath(path))
    draft = _beside(target)
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def _png(picture: Picture) -> bytes:
    """Pillow writes no 16-bit colour and imagecodecs no metadata, so each does its part."""
    encoded = bytes(need("imagecodecs", "image").png_encode(picture.samples))
    putchunk = need("PIL.PngImagePlugin", "image").putchunk
    header = 33  # the signature and the IHDR chunk
    chunks = io.BytesIO()
    if picture.profile:
        putchunk(chunks, b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.profile))
    if picture.dpi:
        putchunk(chunks, b"pHYs", struct.pack(">IIB", *(round(d / 0.0254) for d in picture.dpi), 1))
    return encoded[:header] + chunks.getvalue() + encoded[header:]


def _jpeg(picture: Picture) -> bytes:
    rows, columns, channels = picture.colour.shape
    mode, file = {1: "L", 3: "RGB", 4: "CMYK"}[channels], io.BytesIO()
    image = need("PIL.Image", "image").frombytes(mode, (columns, rows), picture.samples.tobytes())
    dpi = picture.dpi or (0, 0)
    image.save(file, "JPEG", quality=95, subsampling=0, icc_profile=picture.profile, dpi=dpi)
    return file.getvalue()


def _tiff(picture: Picture) -> bytes:
    file, kind = io.BytesIO(), "assocalpha" if picture.premultiplied else "unassalpha"
    need("tifffile", "image").imwrite(
        file,
        picture.samples,
        photometric={1: "minisblack", 3: "rgb", 4: "separated"}[picture.colour.shape[2]],
        planarconfig="contig" if picture.samples.ndim == 3 else None,
        extrasamples=None if picture.alpha is None else [kind],
        compression="zlib",
        iccprofile=picture.profile,
        resolution=picture.dpi,
        metadata=None,
    )
    return file.getvalue()
