"""The part of OME-XML that says where, when and in what light each plane was taken."""

from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from osga._images.picture import Samples

# How the names of the attributes begin that stay true of a restored image.
SCALES = ("PhysicalSize", "TimeIncrement")
CHANNEL = ("Name", "Color", "Fluor", "EmissionWavelength", "ExcitationWavelength")
PLANE = ("The", "Position", "DeltaT", "ExposureTime")
POSITIONS = "IMPR"  # tifffile's letters for an axis of images, tiles or places of the stage


def images(description: str, turned: bool) -> list[dict[str, Any]]:
    """The metadata of each image, as tifffile takes it. `turned` swaps the sizes along X and Y."""
    try:
        root = ElementTree.fromstring(description)
    except ElementTree.ParseError:
        return []
    swap, found = str.maketrans("XY", "YX" if turned else "XY"), []
    for image in root.iterfind("{*}Image"):
        for pixels in image.iterfind("{*}Pixels"):
            fields = {key.translate(swap): value for key, value in _kept(pixels, SCALES).items()}
            fields["Channel"] = [_kept(each, CHANNEL) for each in pixels.iterfind("{*}Channel")]
            fields["Plane"] = [_kept(each, PLANE) for each in pixels.iterfind("{*}Plane")]
            found.append(fields | _kept(image, ("Name",)))
    return found


def _kept(element: ElementTree.Element, names: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in element.items() if key.startswith(names)}


def series(
    samples: Samples, axes: str, described: list[dict[str, Any]]
) -> Iterator[tuple[Samples, dict[str, Any]]]:
    """The samples and the metadata of each position, which OME keeps as an image of its own."""
    inner = axes.lstrip(POSITIONS if len(described) > 1 else "IM")
    shape = samples.shape[len(axes) - len(inner) :]
    lengths = dict(zip(inner, shape, strict=True))
    stack = [axis for axis in inner if axis not in "YXS"]
    for k, each in enumerate(samples.reshape(-1, *shape)):
        fields: dict[str, Any] = {**described[k % len(described)], "axes": inner}
        channels, planes = fields.pop("Channel", []), fields.pop("Plane", [])
        if len(channels) == lengths.get("C", 1):
            fields["Channel"] = channels
        if set(stack) <= set("TZC"):
            by_place = {tuple(int(p.get(f"The{axis}", 0)) for axis in stack): p for p in planes}
            places = np.ndindex(*(lengths[axis] for axis in stack))
            fields["Plane"] = [by_place.get(place, {}) for place in places] if planes else []
        yield each, {key: value for key, value in fields.items() if value}
