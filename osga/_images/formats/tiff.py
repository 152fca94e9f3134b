"""TIFF, by tifffile: single images, stacks and hyperstacks."""

import io
import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from osga._images.formats import jpeg
from osga._images.formats.common import (
    INCH,
    ORIENTATION,
    Unsupported,
    assemble,
    check_extent,
    widened,
)
from osga._images.formats.tiff_metadata import descriptions, kept_metadata, nodata_value
from osga._images.noise import SAMPLE
from osga._images.picture import CHANNELS, Picture, Samples, from_unit, to_unit
from osga._util.extras import need

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
MODULES = ("tifffile",)
MOST_BYTES = 2 * 10**9  # of samples: the input, the output and its encoding are all in memory
SPACES = {"MINISBLACK": "grey", "MINISWHITE": "grey", "RGB": "RGB", "SEPARATED": "CMYK"}
UNITS = {2: INCH, 3: 0.01, 4: 1e-3, 5: 1e-6}  # in metres, by the tag's value
UNSPECIFIED, PREMULTIPLIED, STRAIGHT = 0, 1, 2  # the kinds of extra sample
FEW_CHANNELS = 8  # tifffile writes an array of shape (m, n, 2) as m pages, 2 pixels wide
# Neighbours in a table of false colours differ by less than this part of full scale, but for a
# few jumps, such as those that mark saturation or part bands of one colour.
SMOOTH_TABLE, JUMPS = 1 / 32, 0.1
# A photograph's colours are far smoother than noise, whose roughness is 2. Its indices are at
# best about as smooth as they, while levels are clearly smoother than a table with jumps shows.
PHOTOGRAPH, CLEARLY = 0.5, 0.8


def decode(path: Path) -> Picture:
    tifffile = need("tifffile", "image")
    need("imagecodecs", "image")  # for the compressions
    with tifffile.TiffFile(path) as file:
        for page in file.pages[:1]:
            check_extent(page.imagewidth, page.imagelength)
        if not (file.is_ome and any(s.is_multifile or None in s.pages for s in file.series)):
            return _picture(file)
    with tifffile.TiffFile(path, is_ome=False) as file:  # one file of a set stands for itself
        remark = "is part of an OME data set; it is read alone, without the set's axes and scales"
        return replace(_picture(file), remarks=(remark,))


def _picture(file: Any) -> Picture:
    whole = [series for series in file.series if not series.keyframe.is_reduced]
    images = [series for series in whole if not series.keyframe.is_mask]
    if not images:
        if file.series:
            raise Unsupported("holds only a preview or a mask")
        raise EOFError("it holds no image")
    page = images[0].keyframe
    kind = _photometric(page)
    _check_supported(file, images, kind)
    samples, axes = _samples(images)
    _check_complete(file, images, math.prod(samples.shape[:-3]))

    space = SPACES.get(kind, "grey")
    extras = list(page.extrasamples)
    if not extras and samples.shape[-1] == 4 and space == "RGB":
        extras = [STRAIGHT]  # as old writers leave it
    alphas = [k for k, extra in enumerate(extras) if extra in (PREMULTIPLIED, STRAIGHT)]
    alpha_at = CHANNELS[space] + alphas[0] if alphas else None
    masks = [s.asarray() for s in whole if s.keyframe.is_mask and s.shape == samples.shape[:-1]]
    nodata = nodata_value(page)
    # Microscopy stores measurements as the indices, and its palette only colours them.
    scientific = (file.is_imagej or file.is_ome or file.is_lsm) and page.colormap is not None
    false_colours = scientific and (kind != "PALETTE" or _are_levels(samples, page.colormap))
    remarks: tuple[str, ...] = ()
    if kind == "PALETTE" and not false_colours:
        if scientific:
            remarks = ("has a palette whose indices do not look like levels, so it is read as RGB",)
        if nodata is not None:
            masks, nodata = [samples[..., 0] != nodata], None
        samples, space, alpha_at = _looked_up(samples, page.colormap), "RGB", alpha_at and 3
    elif page.dtype.kind in "bu":
        if nodata is not None:
            nodata = widened(np.array(nodata, samples.dtype), page.bitspersample).item()
        samples = widened(samples, page.bitspersample)
    if masks and alpha_at is None:
        opaque = from_unit(1.0 * (masks[0] != 0)[..., None], samples.dtype)
        samples, alpha_at = np.concatenate([samples, opaque], -1), samples.shape[-1]

    orientation = page.tags.valueof(ORIENTATION)
    native, names = kept_metadata(file, page, false_colours, orientation, nodata)
    return assemble(
        samples,
        alpha_at,
        orientation,
        page.resolution if "XResolution" in page.tags else None,
        unit=UNITS.get(page.resolutionunit),
        space=space,
        axes=axes,
        premultiplied=bool(alphas) and extras[alphas[0]] == PREMULTIPLIED,
        inverted=kind == "MINISWHITE",
        profile=page.iccprofile,
        rounding=max(_rounding(file, series.keyframe) for series in images),
        nodata=nodata,
        remarks=remarks,
        format="TIFF",
        native=native | {"alpha_at": alpha_at},
        native_names=names,
    )


def _is_jpeg(page: Any) -> bool:
    return "JPEG" in (words := _name(page.compression).split("_")) and "2000" not in words


def _name(code: Any) -> str:
    return getattr(code, "name", str(code))


def _photometric(page: Any) -> str:
    if "PhotometricInterpretation" not in page.tags:
        return "RGB" if page.samplesperpixel in (3, 4) else "MINISBLACK"
    kind = _name(page.photometric)
    return "RGB" if kind == "YCBCR" and _is_jpeg(page) else kind  # the decoder converts it


def _check_supported(file: Any, images: list[Any], kind: str) -> None:
    page = images[0].keyframe
    check_extent(page.imagewidth, page.imagelength)
    if len({(s.shape, s.axes, s.dtype, s.keyframe.photometric) for s in images}) > 1:
        count = sum(len(series) for series in images)
        raise Unsupported(
            f"holds {count} images of different sizes, axes or types; save the one you want alone"
        )
    if (
        kind not in (*SPACES, "PALETTE")
        or page.samplesperpixel < CHANNELS[SPACES.get(kind, "grey")]
    ):
        raise Unsupported(
            f"has {page.samplesperpixel} channels of type {kind}; "
            "grey, RGB, CMYK and palette images are supported"
        )
    if page.dtype is None or isinstance(page.bitspersample, tuple):
        raise Unsupported(f"has samples of {page.bitspersample} bits, which are not supported")
    if page.dtype.kind == "c" or (page.dtype.kind != "f" and page.dtype.itemsize > 4):
        raise Unsupported(f"has samples of type {page.dtype}; save them as floats")
    if page.compression not in need("tifffile", "image").TIFF.DECOMPRESSORS:
        raise Unsupported(f"has the compression {_name(page.compression)}, which is not supported")
    if (size := sum(series.nbytes for series in images)) > MOST_BYTES:
        raise Unsupported(
            f"is too large: {size / 1e9:.1f} GB of samples, and the limit is "
            f"{MOST_BYTES // 10**9} GB; split the stack"
        )
    for each in (each for series in images for each in series.pages):
        if max(np.add(each.dataoffsets, each.databytecounts)) > file.filehandle.size:
            raise EOFError("its pixels run past the end of the file")


def _check_complete(file: Any, images: list[Any], found: int) -> None:
    """tifffile returns the images that come before a cut."""
    promised = int((file.imagej_metadata or {}).get("images", 1))
    if found * images[0].keyframe.samplesperpixel < promised:
        raise EOFError(f"its ImageJ header promises {promised} images, but it holds {found}")
    # Each directory ends with the place of the next, and the last with 0.
    layout, handle = file.tiff, file.filehandle
    if last := file.pages[len(file.pages) - 1].offset:
        handle.seek(last)
        (tags,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
        handle.seek(tags * layout.tagsize, io.SEEK_CUR)
        if any(handle.read(layout.offsetsize)):
            raise EOFError("its images run past the end of the file")


def _samples(images: list[Any]) -> tuple[Samples, str]:
    """The samples with the shape (*stack, rows, columns, channels), and the stack's axes."""
    first, page = images[0], images[0].keyframe
    try:
        arrays = [series.asarray() for series in images]
    except NotImplementedError as error:
        raise Unsupported(f"has a layout that is not supported ({error})") from None
    planes, depth, rows, columns, inner = page.shaped
    samples = np.stack(arrays) if len(arrays) > 1 else arrays[0]
    before, found, after = first.axes.partition("YX")
    if found and after and planes * inner == 1:  # channels last, whatever the pages made of them
        at = samples.ndim - len(after)
        return samples.reshape(*samples.shape[:at], -1), "I" * (len(arrays) > 1) + before
    if before == "Q" and not after and columns <= FEW_CHANNELS < min(first.shape[:2]) // 2:
        raise Unsupported(
            f"holds {first.shape[0]} images that are {columns} pixels wide, which may be one image "
            f"with {columns} channels; save it with metadata={{'axes': 'YXC'}} or 'ZYX'"
        )
    samples = np.moveaxis(samples.reshape(-1, *page.shaped), 1, -1)
    stack = [("I", len(arrays)), *zip(first.axes, first.shape, strict=True)]
    stack = [(axis, length) for axis, length in stack if axis not in "YXS" and length > 1]
    count = len(samples) * depth
    if math.prod(length for _, length in stack) != count:  # the channels go by another letter
        stack = [("I", count)] * (count > 1)
    shape = (*(length for _, length in stack), rows, columns, planes * inner)
    return samples.reshape(shape), "".join(axis for axis, _ in stack)


def _rounding(file: Any, page: Any) -> float:
    if not _is_jpeg(page):
        return 0.0
    first = int(np.argmax(np.array(page.databytecounts) > 0))
    file.filehandle.seek(page.dataoffsets[first])
    header = (page.jpegtables or b"") + file.filehandle.read(page.databytecounts[first])
    return jpeg.rounding(header, page.bitspersample)


def _are_levels(samples: Samples, palette: Samples) -> bool:
    """Whether the indices are measurements. Otherwise they only number a photograph's colours."""
    table = palette.T.astype(float)
    if np.mean(np.abs(np.diff(table, axis=0)).max(1) > SMOOTH_TABLE * table.max()) <= JUMPS:
        return True
    lines = samples[..., 0].reshape(-1, samples.shape[-2])
    indices = lines[:: math.ceil(lines.size / SAMPLE)].astype(np.intp)
    shown = _roughness(table[indices])
    return shown > PHOTOGRAPH or _roughness(indices[..., None]) <= CLEARLY * shown


def _roughness(lines: Samples) -> float:
    """The mean squared step between neighbours, as a part of the variance."""
    steps = np.square(np.diff(lines, axis=1)).sum() / lines[..., 0].size
    return float(steps / (lines.var((0, 1)).sum() or 1))


def _looked_up(samples: Samples, palette: Samples) -> Samples:
    """A TIFF palette has 16 bits, and writers widen 8-bit colours by a factor of 1, 256 or 257."""
    for factor in (1, 256, 257):
        if not (palette % factor).any() and palette.max() // factor < 256:
            palette = (palette // factor).astype(np.uint8)
            break
    extras = from_unit(to_unit(samples[..., 1:].astype(np.uint8)), palette.dtype)
    return np.concatenate([palette.T[samples[..., 0].astype(np.intp)], extras], -1)


def encode(picture: Picture) -> bytes:
    samples, main = picture.colour, CHANNELS[picture.space]
    extras = [UNSPECIFIED] * (samples.shape[-1] - main)
    if picture.alpha is not None:
        at: Any = picture.native.get("alpha_at", samples.shape[-1])
        samples = np.insert(samples, [at], picture.alpha, -1)
        extras.insert(at - main, PREMULTIPLIED if picture.premultiplied else STRAIGHT)
    grey, several = "miniswhite" if picture.inverted else "minisblack", samples.shape[-1] > 1
    resolution, unit = (
        picture.resolution,
        {v: k for k, v in UNITS.items()}.get(picture.unit or 0, 1),
    )
    if resolution and picture.unit == 1:  # TIFF has no metres
        resolution, unit = (resolution[0] / 100, resolution[1] / 100), 3
    settings = {
        "photometric": {"grey": grey, "RGB": "rgb", "CMYK": "separated"}[picture.space],
        "planarconfig": "contig" if several else None,
        "extrasamples": extras or None,
        "compression": "zlib",
        "iccprofile": picture.profile,
        "resolution": resolution,
        "resolutionunit": unit if resolution else None,
    }
    file = io.BytesIO()
    described = descriptions(picture, samples if several else samples[..., 0])
    order = "<" if "imagej" in picture.native else None  # that of its binary metadata
    with need("tifffile", "image").TiffWriter(
        file, byteorder=order, ome="ome" in picture.native
    ) as writer:
        for series, description in described:
            writer.write(series, **settings | description)
    return file.getvalue()
