"""The metadata of a TIFF file that gives its numbers their meaning: scales, axes and colours."""

import math
import re
from typing import Any

import numpy as np

from osga._images.formats import ome
from osga._images.picture import Picture, Samples
from osga._util.extras import need

# Tags that stay true of a restored image.
TAGS = {
    "gamma or colour space": (301, 318, 319),
    "place on the map": (33550, 33922, 34264, 34735, 34736, 34737, 50844),
}
COLORMAP, GDAL_METADATA, GDAL_NODATA = 320, 42112, 42113
# The rest of GDAL's items are statistics of the old pixels, or free text.
GDAL_MEANING = re.compile(
    r'<Item [^>]*role="(?:scale|offset|unittype|description)".*?</Item>', re.S
)
IMAGEJ_VERSION = "1.11a"  # the oldest that knows hyperstacks, as tifffile writes it
IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames")
IMAGEJ_BINARY = ("Labels", "Ranges", "LUTs")
METRES = {
    **{"m": 1.0, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "pm": 1e-12, "\u00c5": 1e-10},
    **dict.fromkeys(("um", "\u00b5m", "\u03bcm", "\\u00B5m", "micron", "microns"), 1e-6),
}
PRINT_DOT = 1e-5  # metres: a plain resolution that is coarser is meant for paper, or is a default


def kept_metadata(
    file: Any, page: Any, false_colours: bool, orientation: Any, nodata: float | None
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """What to write again, and names for the parts that other formats would lose."""
    found = {name: [page.tags[c] for c in codes if c in page.tags] for name, codes in TAGS.items()}
    names = [name for name, tags in found.items() if tags]
    kept: dict[str, Any] = {"tags": [_extra_tag(tag) for tags in found.values() for tag in tags]}
    if nodata is not None:
        kept["tags"].append((GDAL_NODATA, "s", 0, f"{nodata:.17g}", True))
        names.append("no-data value")
    if items := "".join(GDAL_MEANING.findall(str(page.tags.valueof(GDAL_METADATA)))):
        text = f"<GDALMetadata>{items}</GDALMetadata>".encode()
        kept["tags"].append((GDAL_METADATA, "s", 0, text, True))
        names.append("meaning of the values")
    if file.is_ome and (images := ome.images(file.ome_metadata, orientation in (5, 6, 7, 8))):
        kept["ome"] = images
        names += ["pixel size"] * ("PhysicalSizeX" in images[0])
    elif file.is_imagej:
        kept["imagej"] = {
            key: value
            for key, value in file.imagej_metadata.items()
            if key in IMAGEJ_BINARY or (key not in IMAGEJ_LAYOUT and not key[0].isupper())
        }
        if labels := kept["imagej"].get("Labels"):  # later lines hold a header, such as DICOM's
            listed = [labels] if isinstance(labels, str) else labels
            kept["imagej"]["Labels"] = [label.partition("\n")[0] for label in listed]
        names += ["pixel size"] * ("unit" in kept["imagej"])
        names += ["calibration of the values"] * ("cf" in kept["imagej"])
    elif file.is_lsm:
        metres = {axis: file.lsm_metadata[f"VoxelSize{axis}"] for axis in "XYZ"}
        kept["ome"] = [{f"PhysicalSize{a}": 1e6 * size for a, size in metres.items() if size > 0}]
        names.append("pixel size")
    if false_colours:
        kept["colormap"] = page.colormap
        names.append("lookup table")
    return kept, tuple(names)


def _extra_tag(tag: Any) -> tuple[Any, ...]:
    """A tag by its values, which unlike its bytes hold in a file of either byte order."""
    value = tag.value.ravel().tolist() if hasattr(tag.value, "ravel") else tag.value
    return tag.code, tag.dtype, tag.count, value, True


def nodata_value(page: Any) -> float | None:
    """GDAL's value for a sample that was not measured, if the samples' type can hold it."""
    try:
        value = float(str(page.tags.valueof(GDAL_NODATA)).replace(",", "."))
    except ValueError:
        return None
    if page.dtype.kind == "f":  # the largest float is often written with too few digits
        top = float(np.finfo(page.dtype).max)
        at_the_end = math.isclose(abs(value), top, rel_tol=1e-5)
        return math.copysign(top, value) if at_the_end else float(page.dtype.type(value))
    limits = np.iinfo(np.promote_types(page.dtype, np.uint8))
    return value if value.is_integer() and limits.min <= value <= limits.max else None


def voxel_steps(picture: Picture) -> dict[str, float]:
    """The spacing in metres along those of X, Y and Z for which the file states one."""
    sizes = {axis: 1 / dots for axis, dots in zip("XY", picture.resolution or (), strict=False)}
    if images := picture.native.get("ome"):
        sizes = {axis: images[0].get(f"PhysicalSize{axis}", 0) for axis in "XYZ"}
        units = {axis: images[0].get(f"PhysicalSize{axis}Unit", "um") for axis in "XYZ"}
    elif "unit" in (fields := picture.native.get("imagej", {})):
        sizes["Z"] = fields.get("spacing", 0)
        units = {axis: fields.get(f"{axis.lower()}unit", fields["unit"]) for axis in "XYZ"}
    else:
        steps = {axis: size * (picture.unit or 0) for axis, size in sizes.items()}
        return {axis: step for axis, step in steps.items() if 0 < step < PRINT_DOT}
    steps = {axis: float(size) * METRES.get(units[axis], 0) for axis, size in sizes.items()}
    return {axis: step for axis, step in steps.items() if step > 0}


def descriptions(picture: Picture, samples: Samples) -> list[tuple[Samples, dict[str, Any]]]:
    """Each series to write, and the arguments that make tifffile describe it as its source did."""
    native = picture.native
    axes = (picture.axes + "YXS")[: samples.ndim]
    settings: dict[str, Any] = {"extratags": list(native.get("tags", []))}
    if "colormap" in native and samples.dtype.itemsize == 1:
        settings |= {"colormap": native["colormap"], "photometric": "palette"}
    elif "colormap" in native:  # ImageJ's table for deeper samples, which tifffile leaves out
        table = native["colormap"].ravel().tolist()
        settings["extratags"].append((COLORMAP, "H", len(table), table, True))
    if "ome" in native:
        series = ome.series(samples, axes, native["ome"])
        return [(each, settings | {"metadata": metadata}) for each, metadata in series]
    if "imagej" in native:
        return [(samples, _for_imagej(picture, settings))]
    return [(samples, settings | {"metadata": {"axes": axes} if picture.axes else None})]


def _for_imagej(picture: Picture, settings: dict[str, Any]) -> dict[str, Any]:
    native, samples = picture.native, picture.colour
    # tifffile's own ImageJ mode refuses images that ImageJ writes, such as inverted ones.
    lengths = dict(zip(picture.axes, samples.shape, strict=False))
    count = math.prod(samples.shape[:-3])
    channels, frames = lengths.get("C", 1), lengths.get("T", 1)
    layout = IMAGEJ_VERSION, count, channels, count // channels // frames, frames
    fields = dict(zip(IMAGEJ_LAYOUT, layout, strict=True)) | native["imagej"]
    if binary := {key: fields.pop(key) for key in IMAGEJ_BINARY if key in fields}:
        settings["extratags"] += need("tifffile", "image").imagej_metadata_tag(binary, "<")
    lines = (f"{k}={str(v).lower() if isinstance(v, bool) else v}\n" for k, v in fields.items())
    return settings | {"description": "".join(lines).encode(), "metadata": None}
