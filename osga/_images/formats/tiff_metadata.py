"""The metadata of a TIFF file that gives its numbers their meaning: scales, axes and colours."""

import math
from typing import Any
from xml.etree import ElementTree

from osga._images.picture import Picture
from osga._util.extras import need

# Tags that stay true of a restored image.
TAGS = {
    "gamma or colour space": (301, 318, 319),
    "place on the map": (33550, 33922, 34264, 34735, 34736, 34737),
}
IMAGEJ_VERSION = "1.11a"  # the oldest that knows hyperstacks, as tifffile writes it
IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames")
IMAGEJ_BINARY = ("Info", "Labels", "Ranges", "LUTs")
OME_SCALES = ("PhysicalSize", "TimeIncrement")


def kept_metadata(
    file: Any, page: Any, false_colours: bool, orientation: Any
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """What to write again, and names for the parts that other formats would lose."""
    found = {name: [page.tags[c] for c in codes if c in page.tags] for name, codes in TAGS.items()}
    names = [name for name, tags in found.items() if tags]
    kept: dict[str, Any] = {"tags": [_extra_tag(tag) for tags in found.values() for tag in tags]}
    if file.is_ome and (scales := _ome_scales(file.ome_metadata, orientation in (5, 6, 7, 8))):
        kept["ome"] = scales
        names += ["pixel size"] * ("PhysicalSizeX" in scales)
    elif file.is_imagej:
        kept["imagej"] = {
            key: value
            for key, value in file.imagej_metadata.items()
            if key in IMAGEJ_BINARY or (key not in IMAGEJ_LAYOUT and not key[0].isupper())
        }
        names += ["pixel size"] * ("unit" in kept["imagej"])
    elif file.is_lsm:
        metres = {axis: file.lsm_metadata[f"VoxelSize{axis}"] for axis in "XYZ"}
        kept["ome"] = {f"PhysicalSize{a}": 1e6 * size for a, size in metres.items() if size > 0}
        names.append("pixel size")
    if false_colours:
        kept["colormap"] = page.colormap
        names.append("lookup table")
    return kept, tuple(names)


def _extra_tag(tag: Any) -> tuple[Any, ...]:
    """A tag by its values, which unlike its bytes hold in a file of either byte order."""
    value = tag.value.ravel().tolist() if hasattr(tag.value, "ravel") else tag.value
    return tag.code, tag.dtype, tag.count, value, True


def _ome_scales(description: str, turned: bool) -> dict[str, Any]:
    try:
        pixels = ElementTree.fromstring(description).find(".//{*}Pixels")
    except ElementTree.ParseError:
        return {}
    if pixels is None:
        return {}
    swap = str.maketrans("XY", "YX" if turned else "XY")
    scales: dict[str, Any] = {
        key.translate(swap): value for key, value in pixels.items() if key.startswith(OME_SCALES)
    }
    stains = [channel.get("Name") for channel in pixels.findall("{*}Channel")]
    return scales | ({"Channel": {"Name": stains}} if stains and all(stains) else {})


def description_settings(picture: Picture, axes: str) -> dict[str, Any]:
    """The arguments with which tifffile describes the picture as its source did."""
    native, samples = picture.native, picture.colour
    settings: dict[str, Any] = {"extratags": list(native.get("tags", []))}
    if "colormap" in native:
        settings["colormap"] = native["colormap"]
        settings |= {"photometric": "palette"} if samples.dtype.itemsize == 1 else {}
    if "ome" in native:
        named = {"axes": axes} if set(axes) <= set("TZCYXS") else {}
        return settings | {"ome": True, "metadata": native["ome"] | named}
    if "imagej" not in native:
        return settings | {"metadata": {"axes": axes} if picture.axes else None}
    # tifffile's own ImageJ mode refuses images that ImageJ writes, such as inverted ones.
    lengths = dict(zip(picture.axes, samples.shape, strict=False))
    count = math.prod(samples.shape[:-3])
    channels, frames = lengths.get("C", 1), lengths.get("T", 1)
    layout = IMAGEJ_VERSION, count, channels, count // channels // frames, frames
    fields = dict(zip(IMAGEJ_LAYOUT, layout, strict=True)) | native["imagej"]
    if binary := {key: fields.pop(key) for key in IMAGEJ_BINARY if key in fields}:
        settings["extratags"] += need("tifffile", "image").imagej_metadata_tag(binary, "<")
    lines = (f"{k}={str(v).lower() if isinstance(v, bool) else v}\n" for k, v in fields.items())
    return settings | {"description": "".join(lines).encode(), "metadata": None, "byteorder": "<"}
