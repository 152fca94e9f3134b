"""What a microscope or a map says about its numbers still holds after `osga deblur`."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage
from skimage import data

import osga
from osga._cli import main

RANDOM = np.random.default_rng(0)
CELLS = data.camera()[100:124, 200:232]
COPY = "--blur box:1 --weight 0"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Restore in.tif, and return the warnings."""
    monkeypatch.chdir(tmp_path)

    def command(options=COPY, output="out.tif"):
        assert main(["deblur", "in.tif", output, "-q", *options.split()]) == 0
        return capsys.readouterr().err

    return command


def nodata(text):
    return [(42113, "s", 0, text, True)]


@pytest.mark.parametrize(
    ("dtype", "text", "hole"),
    [
        ("f4", "-9999", -9999),
        ("f4", "nan", np.nan),
        ("f4", "-3.40282e+38", np.finfo("f4").min),
        ("f4", "-99.9", -99.9),
        ("i2", "-32768", -32768),
        ("u2", "65535", 65535),
        ("u1", "0", 0),
    ],
)
@pytest.mark.parametrize("bands", ["minisblack", "rgb"])
def test_no_data_is_unobserved_and_stays_so(dtype, text, hole, bands, run):
    heights = RANDOM.normal(100, 1, (16, 16, 3)).astype(dtype)
    holes = np.zeros(heights.shape, bool)
    holes[:, :4] = holes[9:12, 9:12, 1] = True
    heights[holes] = hole
    tifffile.imwrite(
        "in.tif", heights, photometric=bands, planarconfig="contig", extratags=nodata(text)
    )
    run("--blur gaussian:1 --max-eval 100")
    with tifffile.TiffFile("out.tif") as file:
        found, tag = file.asarray(), file.pages[0].tags[42113].value
    assert_array_equal(found[holes], heights[holes])
    assert_array_equal(np.array(float(tag), dtype), heights[0, 0, 0])
    assert np.abs(found[~holes] - 100.0).max() < 10


def test_a_restored_pixel_does_not_become_a_hole(run):
    edge = ndimage.gaussian_filter(np.kron([[1.0, 200]], np.ones((16, 8))), 1).round().astype("u1")
    tifffile.imwrite("in.tif", edge)
    run("--blur gaussian:1.5")
    assert tifffile.imread("out.tif").min() == 0
    tifffile.imwrite("in.tif", edge, extratags=nodata("0"))
    run("--blur gaussian:1.5")
    assert tifffile.imread("out.tif").min() == 1
    assert "no-data value is dropped" in run(output="out.png")


def test_the_scale_of_a_band_is_kept_and_its_old_statistics_are_not(run):
    scale = '<Item name="SCALE" sample="0" role="scale">0.01</Item>'
    text = f'<GDALMetadata><Item name="STATISTICS_MEAN">3</Item>{scale}</GDALMetadata>'
    tifffile.imwrite("in.tif", CELLS, extratags=[(42112, "s", 0, text, True)])
    run()
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].tags[42112].value == f"<GDALMetadata>{scale}</GDALMetadata>"


def lookup_tables():
    ramp = np.tile(np.arange(256), (3, 1))
    marked = ramp.copy()
    marked[:, 0], marked[:, 255] = (0, 0, 255), (255, 0, 0)
    bands = RANDOM.integers(256, size=(3, 16)).repeat(16, 1)
    return marked, bands, RANDOM.integers(256, size=(3, 256))


@pytest.mark.parametrize("table", lookup_tables(), ids=["HiLo", "bands", "random"])
@pytest.mark.parametrize(("kind", "dtype"), [("imagej", "u1"), ("imagej", "u2"), ("ome", "u1")])
def test_any_lookup_table_only_colours_the_values(table, kind, dtype, run):
    colours = (256 * table).astype("u2")
    tifffile.imwrite("in.tif", CELLS.astype(dtype), colormap=colours, **{kind: True})
    assert run() == ""
    with tifffile.TiffFile("out.tif") as file:
        assert_array_equal(file.asarray(), CELLS)
        assert_array_equal(file.pages[0].colormap, colours)


def test_a_photograph_in_indexed_colour_is_restored_in_colour(run):
    photo = Image.fromarray(data.astronaut()[80:144, 200:264]).quantize(256)
    colours = 256 * np.reshape(photo.getpalette(), (256, 3)).T.astype("u2")
    tifffile.imwrite("in.tif", np.asarray(photo), imagej=True, colormap=colours)
    assert "read as RGB" in run()
    assert_array_equal(tifffile.imread("out.tif"), np.asarray(photo.convert("RGB")))


def test_headers_in_free_text_are_not_copied(run):
    header = "0010,0010  Patient's Name: Doe"
    about = {"axes": "ZYX", "Info": header, "Labels": [f"top\n{header}", f"bottom\n{header}"]}
    tifffile.imwrite("in.tif", np.stack([CELLS, CELLS]), imagej=True, metadata=about)
    run()
    with tifffile.TiffFile("out.tif") as file:
        assert file.imagej_metadata["Labels"] == ["top", "bottom"]
        assert "Doe" not in str(file.imagej_metadata)


@pytest.mark.parametrize("positions", [1, 3])
@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ("YX", ()),
        ("ZYX", (5,)),
        ("TCYX", (3, 2)),
        ("CZYX", (2, 3)),
        ("TYXS", (2,)),
        ("THYX", (2, 3)),
    ],
)
def test_each_position_keeps_its_axes_and_its_metadata(positions, axes, shape, run):
    colour = (3,) * ("S" in axes)
    stacks = RANDOM.integers(200, size=(positions, *shape, 6, 7, *colour), dtype="u1")
    with tifffile.TiffWriter("in.tif", ome=True) as file:
        for k, stack in enumerate(stacks):
            stains = ["GFP", "DAPI"][: 1 + ("C" in axes)]
            about = {"axes": axes, "Name": f"well {k}", "PhysicalSizeX": 0.1 + k}
            about["Channel"] = {"Name": stains, "EmissionWavelength": [510, 460][: len(stains)]}
            if "H" not in axes:
                about["Plane"] = {"PositionX": [k + n for n in range(int(np.prod(shape)))]}
            file.write(stack, photometric="rgb" if colour else "minisblack", metadata=about)
    assert run() == ""
    with tifffile.TiffFile("in.tif") as given, tifffile.TiffFile("out.tif") as found:
        assert_array_equal([series.asarray() for series in found.series], stacks)
        before, after = (tifffile.xml2dict(f.ome_metadata)["OME"]["Image"] for f in (given, found))
        assert after == before
        assert [series.axes for series in found.series] == [axes] * positions


def write_stack(name, kind, across, deep):
    """With steps in micrometres."""
    stack = np.pad(np.ones((1, 1, 1), "f4"), 2)
    if kind == "ome":
        sizes = {"PhysicalSizeX": across, "PhysicalSizeZ": 1000 * deep, "PhysicalSizeZUnit": "nm"}
        tifffile.imwrite(name, stack, ome=True, metadata={"axes": "ZYX"} | sizes)
    else:
        about = {"axes": "ZYX", "unit": "micron", "spacing": deep}
        tifffile.imwrite(name, stack, imagej=True, resolution=(1 / across,) * 2, metadata=about)


@pytest.mark.parametrize("kind", ["ome", "imagej"])
@pytest.mark.parametrize(
    ("across", "deep", "words"),
    [
        (0.1, 0.2, "0.2 um along Z where the image has 0.3"),
        (0.05, 0.3, "along X"),
        (0.1001, 0.3, ""),
    ],
)
def test_a_kernel_with_other_steps_gets_a_warning(kind, across, deep, words, run):
    write_stack("in.tif", "imagej", 0.1, 0.3)
    write_stack("psf.tif", kind, across, deep)
    said = run("--blur psf.tif --weight 0")
    assert words in said
    assert bool(said) == bool(words)


def test_dots_per_inch_are_no_steps_and_time_is_no_depth(run):
    tifffile.imwrite("in.tif", CELLS, resolution=(300, 300))
    tifffile.imwrite("psf.tif", np.ones((1, 1)), resolution=(72, 72))
    assert run("--blur psf.tif --weight 0") == ""
    tifffile.imwrite("in.tif", np.stack([CELLS] * 5), imagej=True, metadata={"axes": "TYX"})
    assert "frames in time, which are taken for slices" in run("--blur box:3x1x1 --max-eval 5")


@pytest.mark.parametrize(("shape", "joint"), [((), False), ((3,), False), ((3,), True)])
def test_an_interrupted_restoration_carries_the_whole_image(shape, joint):
    image, begun = RANDOM.random((12, 14, *shape)), []
    problem = {"kernel": np.ones((3, 3)) / 9, "weight": 0.01, "boundary": "unknown", "tol": 0.01}
    in_turn = bool(shape) and not joint

    def interrupt(state):
        begun.extend([1] * (state.nit == 1))
        if len(begun) > in_turn:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        osga.imaging.deblur(image, **problem, joint=joint, callback=interrupt)
    result = caught.value.osga_result
    assert (result.x.shape, result.status, result.weight) == (image.shape, 9, 0.01)
    if in_turn:
        assert_array_equal(result.x[..., 0], osga.imaging.deblur(image[..., 0], **problem).x)
        assert_array_equal(result.x[..., 2], image[..., 2])


def test_the_function_warns_of_a_kernel_in_the_corners():
    kernel = np.fft.ifftshift(np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256)
    with pytest.warns(UserWarning, match=r"corner.*fftshift\(kernel, \[0, 1]\)"):
        osga.imaging.deblur(CELLS / 255, kernel, 0.01, max_iter=1)
