"""`osga demo`, on small problems."""

import csv
import time

import numpy as np
import pytest
from PIL import Image
from skimage import data

import osga
from osga._cli import experiments, main


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "solvers", "settings", "figures"),
    [
        ("ridge", ["PGA", "SPG-G", "SPG-A"], 4, 1),
        ("deblur", ["PSGA", "MFISTA", "ADMM"], 3, 5),
    ],
)
def test_table_figures_and_csv_agree(name, solvers, settings, figures, tmp_path, capsys):
    Image.fromarray(data.astronaut()[::16, ::20]).save(tmp_path / "mine.png")
    size = ["--n", "40"] if name == "ridge" else ["--image", str(tmp_path / "mine.png")]
    out = tmp_path / "new" / "folder"
    assert main(["demo", name, *size, "--iterations", "15", "--out", str(out)]) == 0
    printed, progress = capsys.readouterr()
    assert "/15" in progress
    assert ("n = 40" if name == "ridge" else "32 x 26") in printed

    table, history = rows(out / f"{name}_table.csv"), rows(out / f"{name}_history.csv")
    assert [row["solver"] for row in table] == [*solvers, "osga", "auto"] * settings
    parameter = next(iter(table[0]))
    for row in table:
        assert f"{float(row['f']):.6g}" in printed
        course = [r for r in history if all(r[key] == row[key] for key in (parameter, "solver"))]
        delta = [float(r["delta"]) for r in course]
        assert delta[0] == 1 > delta[-1] >= 0
        assert course[-1]["f"] == row["f"]
        assert float(course[-1]["iteration"]) <= 15
        if name != "ridge":
            assert f"{float(row['psnr']):.2f}" in printed
    if name != "ridge":  # PSNR less ISNR is the PSNR of the observed image
        last = {(r[parameter], r["solver"]): float(r["isnr"]) for r in history}
        assert np.ptp([float(r["psnr"]) - last[r[parameter], r["solver"]] for r in table]) < 1e-9
    pictures = list(out.glob("*.png"))
    assert len(pictures) == figures
    for path in pictures:
        with Image.open(path) as picture:
            assert np.asarray(picture.convert("L")).std() > 10


def test_without_a_folder_it_only_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(data.camera()[::16, ::16]).save("mine.png")
    assert main(["demo", "impulse", "--image", "mine.png", "--iterations", "5", "-q"]) == 0
    printed, progress = capsys.readouterr()
    lines = [line.split() for line in printed.splitlines()]
    assert lines.count(["DRPD-1", "DRPD-2", "ADMM", "osga", "auto"]) == printed.count("PSNR") == 3
    assert (progress, len(list(tmp_path.iterdir()))) == ("", 1)


def test_the_defaults_are_the_papers():
    deblur, impulse = experiments.deblur(), experiments.impulse()
    assert (deblur.truth.shape, impulse.truth.shape) == ((256, 256), (641, 641))
    blur = osga.Convolution(np.full((9, 9), 1 / 81), (256, 256), "wrap")
    assert np.std(deblur.observed.ravel() - blur @ deblur.truth.ravel()) == pytest.approx(
        1e-3, 0.02
    )
    assert np.mean(impulse.observed == 1) == pytest.approx(0.25, 0.02)


@pytest.mark.parametrize("name", ["ridge", "deblur", "impulse"])
def test_all_solvers_race_on_one_problem_from_one_start(name):
    experiment = getattr(experiments, name)(
        20 if name == "ridge" else data.camera()[::32, ::32] / 255
    )
    for problem in experiment.problems:
        start = problem.objective(problem.domain.project(problem.start))
        for solver in problem.baselines.values():
            result = solver(max_iter=12)
            assert result.history.fun[0] == pytest.approx(start)
            assert result.fun == pytest.approx(problem.objective(result.x))


def test_watching_is_not_timed(monkeypatch):
    """The clock jumps by an hour whenever progress is shown."""
    hours, clock = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(hours))
    experiment = experiments.ridge(10)
    race = experiments.race(experiment, experiment.problems[0], lambda *_: hours.append(1))
    assert 0 < race.runs["PGA"].time[-1] < 3600


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["ridge", "--image", "a.png"], "--image is for"),
        (["deblur", "--n", "5"], "--n is for"),
        (["ridge", "--n", "0"], "--n must be at least 1"),
        (["impulse", "--image", "absent.png"], "absent.png"),
        (["ridge", "--n", "5", "--out", "file/below"], "cannot make the folder"),
    ],
)
def test_errors_come_before_any_solve(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(["demo", *arguments]) == 1
    printed, error = capsys.readouterr()
    assert (printed, error.count("\n")) == ("", 1)
    assert words in error
