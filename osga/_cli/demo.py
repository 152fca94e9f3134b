"""`osga demo`."""

import argparse
import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from osga._cli import experiments, figures
from osga._cli.experiments import Experiment, Race, race
from osga._images.picture import grey
from osga._images.reading import read
from osga._images.replacing import check_writable, replace_file
from osga._util.checks import whole_number
from osga._util.extras import need
from osga.imaging import psnr

SUMMARY = "Rerun an experiment of the paper: ridge (Table 3), deblur (4) or impulse (5)."


def describe(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", choices=["ridge", "deblur", "impulse"])
    add("--out", type=Path, metavar="DIR", help="write the figures and CSV files to this folder")
    add("--n", type=int, help="the size of the ridge problem (default: 5000)")
    add("--image", type=Path, metavar="FILE", help="a sharp picture to spoil and restore, in grey")
    add("--iterations", type=int, metavar="K", help="(default: 500 for ridge, and else 100)")


def run(options: argparse.Namespace) -> None:
    tqdm = need("tqdm", "demo").tqdm
    experiment = _experiment(options)
    if options.out is not None:
        need("matplotlib", "demo")
        _prepare_folder(options.out, options.name)

    print(f"{experiment.title}; {experiment.iterations} iterations", flush=True)
    races = []
    for problem in experiment.problems:
        label = f"{experiment.parameter} {problem.setting:g}"
        with tqdm(total=experiment.iterations, leave=False, disable=options.quiet) as bar:

            def show(solver: str, done: float, label: str = label) -> None:
                if not bar.disable and bar.desc != f"{label}, {solver}":
                    bar.set_description_str(f"{label}, {solver}", refresh=False)
                    bar.reset()
                bar.update(int(done) - bar.n)

            races.append(race(experiment, problem, show))
        print(f"\n{label}, least value found {races[-1].minimum:.6g}")
        print(_table(experiment, races[-1]), flush=True)

    if options.out is not None:
        files = {
            "table.csv": _csv(row for one in races for row in _summary(experiment, one)),
            "history.csv": _csv(row for one in races for row in _courses(experiment, one)),
            **figures.draw(experiment, races),
        }
        for name, content in files.items():
            replace_file(options.out / f"{options.name}_{name}", content)
        print(f"\nwrote {len(files)} files to {options.out}")


def _experiment(options: argparse.Namespace) -> Experiment:
    if options.name == "ridge":
        if options.image is not None:
            raise ValueError("--image is for the demos deblur and impulse")
        n = 5000 if options.n is None else whole_number(options.n, "--n", least=1)
        experiment = experiments.ridge(n)
    else:
        if options.n is not None:
            raise ValueError("--n is for the demo ridge; give a smaller picture with --image")
        truth = None if options.image is None else grey(read(options.image))
        if truth is not None and truth.ndim > 2:
            raise ValueError(f"{options.image} holds {truth[..., 0, 0].size} images; give one")
        if truth is not None and not 0 <= truth.min() <= truth.max() <= 1:
            truth = (truth - truth.min()) / (np.ptp(truth) or 1)
        experiment = getattr(experiments, options.name)(truth)
    if options.iterations is None:
        return experiment
    return replace(experiment, iterations=whole_number(options.iterations, "--iterations", least=1))


def _prepare_folder(folder: Path, name: str) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the folder {folder}: {error.strerror}") from None
    check_writable(folder / f"{name}_table.csv")


def _summary(experiment: Experiment, one: Race) -> Iterator[dict[str, Any]]:
    for solver, course in one.runs.items():
        quality = {} if experiment.truth is None else {"psnr": psnr(course.x, experiment.truth)}
        yield {
            experiment.parameter: one.setting,
            "solver": solver,
            "f": course.fun[-1],
            **quality,
            "seconds": course.time[-1],
        }


def _courses(experiment: Experiment, one: Race) -> Iterator[dict[str, Any]]:
    for solver, course in one.runs.items():
        for k, delta in enumerate(one.delta(course)):
            yield {
                experiment.parameter: one.setting,
                "solver": solver,
                "iteration": f"{course.iteration[k]:g}",
                "seconds": course.time[k],
                "f": course.fun[k],
                "delta": delta,
                **({} if course.isnr is None else {"isnr": course.isnr[k]}),
            }


def _table(experiment: Experiment, one: Race) -> str:
    rows = list(_summary(experiment, one))
    fields = [
        ("solver", "", ""),
        ("f", "f", ".6g"),
        ("psnr", "PSNR", ".2f"),
        ("seconds", "time (s)", ".2f"),
    ]
    return "\n".join(
        f"{label:<8}" + "".join(f"{row[key]:>13{style}}" for row in rows)
        for key, label, style in fields
        if key in rows[0]
    )


def _csv(rows: Iterable[dict[str, Any]]) -> bytes:
    table, text = list(rows), io.StringIO()
    writer = csv.DictWriter(text, list(table[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(table)
    return text.getvalue().encode()
