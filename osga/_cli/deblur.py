"""`osga deblur`."""

import argparse
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from osga._cli.blur import blur_kernel
from osga._cli.levels import Levels, levels
from osga._images.formats.common import MOST_PIXELS
from osga._images.noise import NOISES, perfect_fit
from osga._images.parts import Part, divided
from osga._images.picture import NOT_DEPTH
from osga._images.reading import read
from osga._images.replacing import would_replace
from osga._images.settling import has_settled
from osga._images.writing import Output
from osga._model.operators.convolution import BOUNDARIES
from osga._solve.result import Result
from osga._util.checks import Array, real_number, whole_number
from osga._util.extras import need
from osga.imaging import deblur

SUMMARY = "Remove a known blur from an image or a stack."
USUAL_TOL = 0.01
OUT_OF_EVALUATIONS, SETTLED, STALLED, FAILED = 2, 4, 5, 6  # the statuses of a Result


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        metavar="IN",
        type=Path,
        help=f"a PNG, JPEG or TIFF image of up to {MOST_PIXELS // 10**6} megapixels, or a stack",
    )
    add("output", metavar="OUT", type=Path, help="its ending picks the format: .png, .jpg or .tif")
    add(
        "--blur",
        required=True,
        help="gaussian:SIGMA or box:WIDTH in pixels, or for each axis as in gaussian:3x1x1; "
        "or a file of the kernel: an image, a TIFF stack, .npy, .mat, CSV or text",
    )
    add(
        "--noise",
        choices=NOISES,
        default="gaussian",
        help="impulse is for dead pixels or salt and pepper, and poisson for faint light "
        "(default: %(default)s)",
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
        help="go on to this relative gap (default: stop when the picture no longer improves, "
        f"or at {USUAL_TOL})",
    )
    add("--max-eval", type=int, default=1000, metavar="N",
        help="or after so many evaluations for each image (default: %(default)s)")  # fmt: skip
    add(
        "--offset",
        type=float,
        metavar="LEVEL",
        help="the file's value for no light, such as a camera's bias or the sky (default: 0)",
    )
    add(
        "--channels",
        choices=["joint", "separate"],
        default="joint",
        help="whether red, green and blue share their edges (default: %(default)s)",
    )


def run(options: argparse.Namespace) -> None:
    tqdm = need("tqdm", "image").tqdm
    whole_number(options.max_eval, "--max-eval", least=1)
    for name, least in ("tol", 0), ("weight", 0), ("offset", -np.inf):
        if (number := getattr(options, name)) is not None:
            real_number(number, f"--{name}", least=least)
    picture = read(options.input)
    kernel = blur_kernel(options.blur, _warn, picture)
    if options.noise == "poisson" and kernel.min() < 0:
        raise ValueError("--noise poisson needs a kernel with no negative entries; set them to 0")
    kinds = divided(picture, volumes=kernel.ndim == 3)
    output = Output(options.output, picture)
    _warn_of_traps(options, kernel, output, kinds[0][0])

    chosen = [
        levels(parts, kernel, options.noise, options.weight, options.offset) for parts in kinds
    ]
    for parts, each in zip(kinds, chosen, strict=True):
        which = f", channel {parts[0].channel + 1}" * (len(kinds) > 1)
        if options.weight is None:
            print(f"weight {each.weight:g} (chosen for {each.reason}{which})", flush=True)

    colour = np.empty(picture.colour.shape, output.dtype)
    planes = colour.size // colour[kinds[0][0].index][..., 0].size
    with tqdm(
        total=options.max_eval * planes, desc="deblur", unit="eval", disable=options.quiet
    ) as bar:
        job = _Job(options, kernel, bar)
        for parts, each in zip(kinds, chosen, strict=True):
            for part in parts:
                colour[part.index] = output.samples(job.restored(part, each), part)
    output.write(colour)
    job.report()


def _warn_of_traps(options: argparse.Namespace, kernel: Array, output: Output, part: Part) -> None:
    """All this is said before the solve, while Ctrl-C can still save the time and the files."""
    picture = part.picture
    for remark in picture.remarks:
        _warn(f"{options.input} {remark}")
    for loss in output.losses:
        ending = ".png" if picture.format == "PNG" else ".tif"
        _warn(f"in {output.format} {loss}; a {ending} file would keep everything")
    for name, path in ("input", options.input), ("kernel", Path(options.blur)):
        if would_replace(options.output, path):
            _warn(f"the output replaces the {name} {path}, whose pixels and metadata will be lost")
    if picture.alpha is not None and not picture.alpha.any():
        _warn("every pixel is transparent, so there is nothing to restore")
    elif picture.missing().all():
        _warn("every pixel has the no-data value, so there is nothing to restore")
    if kernel.ndim == 3 and picture.axes in NOT_DEPTH:
        _warn(f"the input has {NOT_DEPTH[picture.axes]}, which are taken for slices in depth")
    shape = picture.colour[part.index].shape[:-1]
    if np.greater(kernel.shape, shape).any():
        ours, theirs = (" x ".join(map(str, each)) for each in (kernel.shape, shape))
        _warn(
            f"the kernel ({ours}) is wider than the image ({theirs}); check that its size is in "
            "pixels, and that the two are not swapped"
        )


@dataclass
class _Job:
    """The solves of one command. An evaluation moves the bar once for each channel in it."""

    options: argparse.Namespace
    kernel: Array
    bar: Any
    statuses: set[int] = field(default_factory=set)

    @property
    def tol(self) -> float:
        return USUAL_TOL if self.options.tol is None else self.options.tol

    def restored(self, part: Part, chosen: Levels) -> Array:
        """The pixels of a part, of which the unobserved ones stay as they are."""
        pixels, weights, seen = part.pixels(), part.weights(), part.seen()
        joint = self.options.channels == "joint" and pixels.shape[2:] == (3,)
        apart = [np.s_[..., k : k + 1] for k in range(pixels.shape[-1])]
        for index in [np.s_[..., :]] if joint else apart:
            image, counts = pixels[index], None if weights is None else weights[index]
            goal = self.bar.n + image.shape[-1] * self.options.max_eval
            if seen[index].any():
                np.copyto(image, self._solve(image, counts, chosen), where=seen[index])
            self.bar.update(goal - self.bar.n)
        return pixels

    def _solve(self, image: Array, weights: Array | None, chosen: Levels) -> Array:
        options, begun = self.options, self.bar.n
        if options.noise == "poisson":  # only an unobserved pixel can still be negative
            image = np.maximum(image + chosen.lift, 0)
        floor = perfect_fit(image, options.noise, weights)

        def watch(state: Result) -> None:
            self.bar.update(begun + image.shape[-1] * state.nfev - self.bar.n)
            if options.tol is None and has_settled(state.history, options.noise, floor):
                raise StopIteration

        result = deblur(
            image, self.kernel, chosen.weight, options.noise, boundary=options.boundary,
            tol=self.tol, weights=weights, offset=chosen.offset, joint=image.shape[-1] > 1,
            max_iter=None, max_eval=options.max_eval, callback=watch,
        )  # fmt: skip
        if result.status >= FAILED:
            raise ValueError(f"the solve failed. {result.message}")
        self.statuses.add(result.status)
        return result.x + (chosen.offset - chosen.lift)

    def report(self) -> None:
        """Say why the solves stopped, unless it was at the tolerance."""
        goal = "the picture settled" if self.options.tol is None else f"--tol {self.tol:g} was met"
        if OUT_OF_EVALUATIONS in self.statuses:
            _warn(f"stopped at --max-eval {self.options.max_eval}, before {goal}")
        elif STALLED in self.statuses and self.options.tol is not None:
            _warn(f"progress ended at rounding level, before {goal}")
        elif SETTLED in self.statuses and not self.options.quiet:
            print(
                "osga: stopped when the picture no longer improved, and not at a tolerance; "
                "give --tol to go on to one",
                file=sys.stderr,
            )


def _warn(message: str) -> None:
    print("osga: warning:", message, file=sys.stderr)
