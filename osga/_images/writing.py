"""Write an image file, with as much of the picture as the format holds."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from osga._images.formats import jpeg, png, tiff
from osga._images.parts import Part
from osga._images.picture import CHANNELS, Picture, Samples, from_unit, to_unit, white
from osga._images.replacing import check_writable, replace_file
from osga._util.checks import Array
from osga._util.extras import need

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
CODECS: dict[str, Any] = {"PNG": png, "JPEG": jpeg, "TIFF": tiff}
# Of white. A picture no brighter is taken for counts in a wider type, such as 12 bits in 16.
DARK = 1 / 16


def _next_to(value: float, dtype: np.dtype[Any]) -> Any:
    """The nearest other value of the type, on the side of 0 where there is one."""
    towards = 0 if value else 1
    if dtype.kind == "f":
        return np.nextafter(dtype.type(value), dtype.type(towards))
    return value + np.sign(towards - value)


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
        if obstacle := self._obstacle():
            raise ValueError(f"cannot write {path}: {obstacle}")
        for module in CODECS[self.format].MODULES:
            need(module, "image")
        check_writable(path)

        given = picture.colour.dtype
        narrow = self.format == "JPEG" or given == np.uint8
        self.dtype = given if self.format == "TIFF" else np.dtype(np.uint8 if narrow else np.uint16)
        self.gain = 1.0
        self.losses = [self._narrow()] if self.dtype != given else []
        self.losses += [f"the {name} is dropped" for name in self._dropped()]
        if picture.inverted and self.format != "TIFF":
            self.losses.append("0 is black, so the values are inverted to look the same")

    def _obstacle(self) -> str | None:
        if self.format == "TIFF":
            return None
        *stack, rows, columns, channels = self.picture.colour.shape
        if stack:
            return f"the input holds {math.prod(stack)} images, and only a .tif file can"
        if channels > CHANNELS[self.picture.space]:
            return f"the input has {channels} channels other than alpha; only .tif can hold them"
        if self.format == "PNG" and self.picture.space == "CMYK":
            return "PNG has no CMYK; use .tif or .jpg"
        if self.format == "JPEG" and max(rows, columns) > jpeg.LONGEST:
            return f"a JPEG's side is {jpeg.LONGEST} pixels at most"
        return None

    def _narrow(self) -> str:
        """Choose the gain that takes the samples to the narrower type, and describe the change."""
        colour = self.picture.colour
        given, measured = colour.dtype, ~self.picture.missing()
        least, most = (float(end(initial=0, where=measured)) for end in (colour.min, colour.max))
        change = f"rounded to {self.dtype}"
        if 0 < most <= DARK * white(given):
            if given.kind != "f" and most <= white(self.dtype):
                self.gain = white(given) / white(self.dtype)
                change = f"stored as {self.dtype} with the same counts"
            else:
                self.gain = white(given) / most
                change = f"scaled so that {most:g} is white, and {change}"
        clipped = ", and clipped to [0, 1]" if least < 0 or most > white(given) else ""
        return f"the {given.name} samples are {change}{clipped}"

    def _dropped(self) -> list[str]:
        picture = self.picture
        names = list(picture.native_names) if picture.format != self.format else []
        if self.format == "JPEG" and picture.alpha is not None:
            names.append("alpha channel")
        scaled = picture.resolution and (picture.unit or len(set(picture.resolution)) > 1)
        if scaled and self.format != "TIFF" and not CODECS[self.format].density(picture):
            names.append("pixel size")
        return list(dict.fromkeys(names))

    def samples(self, pixels: Array, part: Part) -> Samples:
        """What the file stores for pixels whose white is 1, and that are not premultiplied."""
        alpha, nodata = part.alpha, self.picture.nodata
        if self.format != "TIFF":
            pixels = 1 - self.gain * pixels if self.picture.inverted else self.gain * pixels
        elif alpha is not None and self.picture.premultiplied:
            pixels = pixels * np.where(alpha > 0, to_unit(alpha), 1)
        samples = from_unit(pixels, self.dtype)
        if nodata is not None and self.format == "TIFF":
            samples[samples == nodata] = _next_to(nodata, self.dtype)  # or it would become a hole
            samples[self.picture.missing(part.index)] = nodata
        return samples

    def write(self, colour: Samples) -> None:
        """Write the picture with this colour, which `samples` has made."""
        alpha = None if self.format == "JPEG" else self.picture.alpha
        if alpha is not None and alpha.dtype != self.dtype:
            alpha = from_unit(to_unit(alpha), self.dtype)
        native = self.picture.native if self.picture.format == self.format else {}
        picture = replace(self.picture, colour=colour, alpha=alpha, native=native)
        replace_file(self.path, CODECS[self.format].encode(picture))
