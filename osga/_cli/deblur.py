"""`osga deblur`."""

import argparse
import math
import sys
from pathlib import Path

import numpy as np

from osga._images.blurs import box, gaussian
from osga._images.noise import deviation, suitable_weight
from osga._images.picture import Picture, grey, to_unit, white
from osga._images.reading import MOST_PIXELS, read
from osga._images.writing import Output
from osga._model.operators.convolution import BOUNDARIES
from osga._solve.result import Result
from osga._util.checks import Array, real_number, whole_number
from osga._util.extras import need
from osga.imaging import deblur

SUMMARY = "Remove a known blur from an image."
WIDEST_KERNEL = 1001  # pixels


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        metavar="IN",
        type=Path,
        help=f"a PNG, JPEG or TIFF file of up to {MOST_PIXELS // 10**6} megapixels",
    )
    add("output", metavar="OUT", type=Path, help="its ending picks the format: .png, .jpg or .tif")
    add(
        "--blur",
        required=True,
        help="gaussian:SIGMA or box:WIDTH, in pixels, or the path of an image of the kernel",
    )
    add(
        "--noise",
        choices=["gaussian", "impulse"],
        default="gaussian",
        help="impulse is for dead pixels, or salt and pepper (default: %(default)s)",
    )
    add(
        "--weight",
        type=float,
        help="more gives a smoother image (default: chosen from the estimated noise)",
    )
    add(
        "--boundary",
        choices=["unknown", *BOUNDARIES],
        default="unknown",
        help="how the scene continues past the edge (default: %(default)s, which solves for it)",
    )
    add(
        "--tol",
        type=float,
        default=0.01,
        help="stop at this relative gap, by a cautious estimate (default: %(default)s)",
    )
    add("--max-eval", type=int, default=1000, metavar="N",
        help="or after so many evaluations for each channel (default: %(default)s)")  # fmt: skip


def run(options: argparse.Namespace) -> None:
    tqdm = need("tqdm", "image").tqdm
    tol = real_number(options.tol, "--tol", least=0)
    most = whole_number(options.max_eval, "--max-eval", least=1)
    weight = options.weight and real_number(options.weight, "--weight", least=0)
    picture, kernel = read(options.input), _kernel(options.blur)
    output = Output(options.output, picture)
    for loss in output.losses:
        _warn(f"in {output.format} {loss}; a .tif file would keep everything")

    pixels = to_unit(picture.colour)
    black = _black_level(pixels)
    pixels -= black
    if weight is None:
        weight = _choose_weight(picture, pixels, kernel, options.noise)

    channels = np.moveaxis(pixels, 2, 0)
    with tqdm(total=most * len(channels), desc="deblur", unit="eval", disable=options.quiet) as bar:
        outcomes = []
        for k, channel in enumerate(channels):

            def show(state: Result, done: int = k * most) -> None:
                bar.update(done + state.nfev - bar.n)

            result = deblur(channel, kernel, weight, options.noise, boundary=options.boundary,
                            tol=tol, max_iter=None, max_eval=most, callback=show)  # fmt: skip
            if result.status >= 6:
                raise ValueError(f"the solve failed. {result.message}")
            channel[:] = result.pop("x") + black
            outcomes.append(result.status)
            bar.update((k + 1) * most - bar.n)
    if 2 in outcomes:
        _warn(f"stopped at --max-eval {most}, before --tol {tol:g} was met")
    output.write(pixels)


def _warn(message: str) -> None:
    print("osga: warning:", message, file=sys.stderr)


def _kernel(blur: str) -> Array:
    name, _, size = blur.partition(":")
    if name.lower() in ("gaussian", "box") and not Path(blur).exists():
        return _named_kernel(name.lower(), size)
    if not Path(blur).exists():
        raise ValueError(f"--blur must be gaussian:SIGMA, box:WIDTH or a file, and {blur} is none")
    kernel = grey(read(Path(blur)))
    if max(kernel.shape) > WIDEST_KERNEL:
        raise ValueError(f"the kernel {blur} is wider than the limit of {WIDEST_KERNEL} pixels")
    if kernel.sum() <= 0:
        raise ValueError(f"the kernel {blur} is black; it must be bright on a black background")
    return kernel / kernel.sum()


def _named_kernel(name: str, size: str) -> Array:
    try:
        number = float(size)
    except ValueError:
        number = math.nan
    if name == "box" and number.is_integer() and 1 <= number <= WIDEST_KERNEL:
        return box(int(number))
    if name == "gaussian" and 0 < number <= WIDEST_KERNEL // 8:
        return gaussian(number, radius=round(4 * number))
    rule = {
        "box": f"a whole width from 1 to {WIDEST_KERNEL}, as in box:9",
        "gaussian": f"a positive sigma of at most {WIDEST_KERNEL // 8}, as in gaussian:1.5",
    }
    raise ValueError(f"--blur {name} needs {rule[name]}, not {size!r}")


def _black_level(pixels: Array) -> float:
    """0, unless the image goes further below it than noise explains: x >= 0 would erase that."""
    least = float(pixels.min())
    return 2 * least if least < 0 and least < -8 * deviation(pixels) else 0.0


def _choose_weight(picture: Picture, pixels: Array, kernel: Array, noise: str) -> float:
    dtype = picture.colour.dtype
    rounding = 0.0 if dtype.kind == "f" else 1 / white(dtype) / math.sqrt(12)
    weight, level = suitable_weight(pixels, kernel, noise, max(rounding, picture.rounding))
    weight = float(f"{weight:.3g}")  # so that giving the printed number repeats the run
    found = f"{level:.0%} impulses" if noise == "impulse" else f"noise of deviation {level:.2g}"
    print(f"weight {weight:g} (chosen for {found})", flush=True)
    return weight
