"""Files as users bring them. With box:1 and a weight of 0, the command must copy the image."""

import itertools
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps
from PIL.PngImagePlugin import PngInfo
from skimage import data

from osga._cli import main
from osga._images.reading import read

PHOTO = data.astronaut()[80:104, 200:232]


def copy(source, name):
    target = source.with_name(name)
    assert main(["deblur", str(source), str(target), "--blur", "box:1", "--weight", "0", "-q"]) == 0
    return target


def samples(dtype, channels, shape=(6, 9)):
    values = np.random.default_rng(0).random(shape + (channels,) * (channels > 1))
    return (values * (np.iinfo(dtype).max if np.dtype(dtype).kind in "ui" else 1)).astype(dtype)


def save(path, array, **settings):
    if path.suffix == ".png":
        path.write_bytes(imagecodecs.png_encode(array))
    else:
        channels = np.atleast_3d(array).shape[2]
        layout = {
            "photometric": "rgb" if channels > 2 else "minisblack",
            "extrasamples": ["unassalpha"] if channels in (2, 4) else None,
        }
        tifffile.imwrite(path, array, **layout | settings)
    return path


def load(path):
    if path.suffix == ".jpg":
        with Image.open(path) as image:
            return np.asarray(image)
    return (
        imagecodecs.png_decode(path.read_bytes())
        if path.suffix == ".png"
        else tifffile.imread(path)
    )


def assert_same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("dtype", "given", "wanted"),
    [
        *itertools.product(["u1", "u2"], ["png", "tif"], ["png", "tif"]),
        *itertools.product(["u4", "i2", "f2", "f4", "f8"], ["tif"], ["tif"]),
    ],
)
def test_depth_colour_and_alpha_are_kept(dtype, given, wanted, channels, tmp_path, capsys):
    array = samples(dtype, channels)
    assert_same(load(copy(save(tmp_path / f"in.{given}", array), f"out.{wanted}")), array)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 3), (4, 2), (2, 3)])
@pytest.mark.parametrize("channels", [1, 2, 3])
def test_any_aspect_ratio(shape, channels, tmp_path):
    array = samples("u1", channels, shape)
    tiff = copy(save(tmp_path / "in.png", array), "out.tif")
    assert_same(load(copy(tiff, "back.png")), array)
    blurred = ["deblur", str(tiff), str(tmp_path / "sharp.png"), "--blur", "gaussian:1.5", "-q"]
    assert main([*blurred, "--max-eval", "20"]) == 0
    assert load(tmp_path / "sharp.png").shape == array.shape


@pytest.mark.parametrize(
    ("dtype", "scale", "shift"),
    [("f4", 4000, 0), ("f4", 1, -0.5), ("f8", 1e-9, 0), ("i2", 2000, -1000)],
)
def test_values_outside_the_unit_range_are_kept(dtype, scale, shift, tmp_path):
    array = (scale * np.add.outer(np.linspace(0, 0.5, 20), np.linspace(0, 0.5, 30)) + shift).astype(
        dtype
    )
    found = load(copy(save(tmp_path / "in.tif", array), "out.tif"))
    np.testing.assert_allclose(found, array, atol=1e-7 * scale)


@pytest.mark.parametrize(
    "settings",
    [
        {"byteorder": ">"},
        {"bigtiff": True},
        {"tile": (16, 16)},
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits"},
    ],
    ids=str,
)
def test_tiff_layouts(settings, tmp_path):
    array = samples("u2", 3)
    assert_same(read(save(tmp_path / "in.tif", array, **settings)).samples, array)


def test_tiff_planes_thumbnails_inversion_and_odd_depths(tmp_path):
    path, grey = tmp_path / "in.tif", samples("u1", 1)
    tifffile.imwrite(path, np.moveaxis(PHOTO, 2, 0), photometric="rgb", planarconfig="separate")
    tifffile.imwrite(path, PHOTO[::4, ::4], append=True, subfiletype=1)
    assert_same(read(path).samples, PHOTO)
    assert_same(load(copy(save(path, grey, photometric="miniswhite"), "out.png")), 255 - grey)
    twelve = np.array([[0, 1365, 4095, 0]], "u2")
    assert read(save(path, twelve, bitspersample=12)).samples.tolist() == [[0, 21845, 65535, 0]]
    tifffile.imwrite(path, PHOTO, compression="jpeg")
    assert np.abs(read(path).samples - PHOTO.astype(int)).mean() < 4
    deep = samples("u2", 1, (3, 256))
    assert_same(read(save(path, grey, photometric="palette", colormap=deep)).samples, deep.T[grey])


@pytest.mark.parametrize(
    ("mode", "name", "settings", "shown"),
    [
        ("P", "in.png", {}, "RGB"),
        ("P", "in.png", {"transparency": 3}, "RGBA"),
        ("P", "in.png", {"bits": 4}, "RGB"),
        ("P", "in.tif", {}, "RGB"),
        ("PA", "in.tif", {}, "RGBA"),
        ("1", "in.png", {}, "L"),
        ("1", "in.tif", {"compression": "group4"}, "L"),
        ("RGB", "in.png", {"transparency": tuple(PHOTO[0, 0].tolist())}, "RGBA"),
        ("L", "in.jpg", {}, "L"),
        ("RGB", "in.jpg", {"progressive": True}, "RGB"),
        ("CMYK", "in.jpg", {}, "CMYK"),
        ("CMYK", "in.tif", {}, "CMYK"),
    ],
)
def test_agrees_with_pillow(mode, name, settings, shown, tmp_path):
    photo = Image.fromarray(PHOTO)
    (photo.quantize(16) if "P" in mode else photo).convert(mode).save(tmp_path / name, **settings)
    with (
        Image.open(tmp_path / name) as given,
        Image.open(copy(tmp_path / name, "out.tif")) as found,
    ):
        assert found.mode == shown
        assert_same(np.asarray(found), np.asarray(given.convert(shown)))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["in.jpg", "in.png", "in.tif"])
def test_the_output_is_upright(name, orientation, tmp_path):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(PHOTO).save(tmp_path / name, exif=exif)
    with (
        Image.open(tmp_path / name) as given,
        Image.open(copy(tmp_path / name, "out.png")) as found,
    ):
        assert found.size == ((32, 24) if orientation < 5 else (24, 32))
        assert 274 not in found.getexif()
        assert_same(np.asarray(found), np.asarray(ImageOps.exif_transpose(given)))


@pytest.mark.parametrize(("given", "wanted"), [*itertools.product(["png", "jpg", "tif"], repeat=2)])
def test_the_profile_and_the_resolution_are_kept(given, wanted, tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(PHOTO).save(tmp_path / f"in.{given}", icc_profile=profile, dpi=(300, 150))
    with Image.open(copy(tmp_path / f"in.{given}", f"out.{wanted}")) as found:
        assert found.info["icc_profile"] == profile
        assert [round(float(dots)) for dots in found.info["dpi"]] == [300, 150]
        assert np.abs(np.asarray(found) - PHOTO.astype(int)).mean() < 5


def test_premultiplied_alpha(tmp_path):
    array = np.full((2, 2, 4), [10, 20, 30, 51], "u1")
    path = save(tmp_path / "in.tif", array, extrasamples=["assocalpha"])
    assert load(copy(path, "out.png"))[0, 0].tolist() == [50, 100, 150, 51]
    kept = read(copy(path, "out.tif"))
    assert kept.premultiplied
    assert_same(kept.samples, array)


@pytest.mark.parametrize(
    ("array", "name", "words", "expected"),
    [
        (np.full((8, 8), 257 * 90, "u2"), "out.jpg", "uint16 samples are rounded to uint8", 90),
        (np.full((8, 8), 0.2, "f4"), "out.png", "float32 samples are rounded to uint16;", 13107),
        (np.full((8, 8), 7, "f4"), "out.png", "clipped", 65535),
        (np.full((8, 8, 4), 90, "u1"), "out.jpg", "alpha channel is dropped", 90),
        (np.full((8, 8), 4095, "i4"), "out.png", "with the same counts", 4095),
        (np.full((8, 8), 200, "u2"), "out.jpg", "with the same counts", 200),
        (np.full((8, 8), 10**6, "u4"), "out.png", "scaled so that 1e+06 is white", 65535),
        (np.full((8, 8), 1e-9, "f4"), "out.png", "scaled so that 1e-09 is white", 65535),
    ],
)
def test_nothing_is_dropped_silently(array, name, words, expected, tmp_path, capsys):
    assert (load(copy(save(tmp_path / "in.tif", array), name)) == expected).all()
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("description", [None, "ImageJ=1.54f\nunit=um\n"])
def test_white_is_zero_keeps_its_values(dtype, description, tmp_path, capsys):
    array = samples(dtype, 1)
    path = save(tmp_path / "in.tif", array, photometric="miniswhite", description=description)
    with tifffile.TiffFile(copy(path, "out.tif")) as file:
        assert file.pages[0].photometric.name == "MINISWHITE"
        assert_same(file.asarray(), array)
    assert capsys.readouterr().err == ""
    copy(path, "out.png")
    assert "inverted" in capsys.readouterr().err


def test_the_lookup_table_of_imagej_does_not_replace_the_values(tmp_path):
    array, green = samples("u1", 1), np.outer([0, 256, 0], range(256)).astype("u2")
    tifffile.imwrite(tmp_path / "in.tif", array, imagej=True, colormap=green)
    with tifffile.TiffFile(copy(tmp_path / "in.tif", "out.tif")) as file:
        assert_same(file.asarray(), array)
        assert_same(file.pages[0].colormap, green)


@pytest.mark.parametrize(
    ("photometric", "extras"),
    [
        ("rgb", (0,)),
        ("rgb", (2, 0)),
        ("rgb", (0, 1)),
        ("minisblack", (0,)),
        ("minisblack", (0,) * 6),
    ],
)
def test_further_bands_keep_their_kind_and_place(photometric, extras, tmp_path):
    array = samples("u1", len(extras) + (3 if photometric == "rgb" else 1))
    path = save(tmp_path / "in.tif", array, photometric=photometric, extrasamples=extras)
    with tifffile.TiffFile(copy(path, "out.tif")) as file:
        assert file.pages[0].extrasamples == extras
        assert_same(file.asarray(), array)


@pytest.mark.parametrize(
    ("shape", "axes", "settings"),
    [
        ((5,), "ZYX", {"imagej": True, "truncate": True}),
        ((5,), "ZYX", {"truncate": True}),
        ((2, 3, 2), "TZCYX", {"imagej": True}),
        ((2, 3), "CZYX", {"ome": True}),
        ((2,), "TYXS", {"imagej": True}),
        ((3,), "ZYX", {"volumetric": True, "tile": (16, 16, 16)}),
    ],
)
def test_stacks_keep_every_frame(shape, axes, settings, tmp_path):
    array = samples("u1", 3 if "S" in axes else 1, (*shape, 5, 6))
    colour = "rgb" if "S" in axes else "minisblack"
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, array, photometric=colour, metadata={"axes": axes}, **settings)
    with tifffile.TiffFile(copy(path, "out.tif")) as file:
        assert file.series[0].axes == axes
        assert_same(file.asarray(), array)


def test_channels_last_are_not_taken_for_a_stack_of_strips(tmp_path):
    array, path = samples("u1", 2, (20, 24)), tmp_path / "in.tif"
    tifffile.imwrite(path, array, metadata={"axes": "YXC"})
    assert (read(path).axes, read(path).colour.shape) == ("", array.shape)
    assert_same(load(copy(path, "out.tif")), array)
    tifffile.imwrite(path, array)
    with pytest.raises(ValueError, match="may be one image with 2 channels"):
        read(path)


def test_pages_make_a_stack_only_if_they_are_alike(tmp_path):
    array, path = samples("u1", 1, (3, 5, 6)), tmp_path / "in.tif"
    for frame in array:
        tifffile.imwrite(path, frame, append=True)
    assert_same(load(copy(path, "out.tif")), array)
    tifffile.imwrite(path, array[0, :2], append=True)
    with pytest.raises(ValueError, match="4 images of different sizes"):
        read(path)


@pytest.mark.parametrize(
    "settings", [{"imagej": True, "truncate": True}, {"compression": "zlib"}, {"metadata": None}]
)
def test_a_cut_stack_is_refused(settings, tmp_path):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, samples("u1", 1, (5, 30, 30)), **settings)
    content = path.read_bytes()
    for length in range(1200, 4500, 450):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match="truncated"):
            read(path)


def test_the_size_of_a_voxel_is_kept(tmp_path, capsys):
    array, path = samples("u2", 1, (2, 5, 6)), tmp_path / "in.tif"
    scales = {"unit": "um", "spacing": 0.3, "finterval": 2.5, "Labels": ["top", "bottom"]}
    tifffile.imwrite(
        path, array, imagej=True, resolution=(10, 8), metadata=scales | {"axes": "ZYX"}
    )
    with tifffile.TiffFile(copy(path, "out.tif")) as file:
        assert (file.pages[0].resolution, file.pages[0].resolutionunit) == ((10, 8), 1)
        assert scales.items() <= file.imagej_metadata.items()
    sizes = {"PhysicalSizeX": 65.5, "PhysicalSizeXUnit": "nm"}
    tifffile.imwrite(path, array[0], ome=True, metadata=dict(sizes))
    with tifffile.TiffFile(copy(path, "out.tif")) as file:
        assert (
            sizes.items() <= tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"].items()
        )
    assert capsys.readouterr().err == ""
    copy(path, "out.png")
    assert "pixel size is dropped" in capsys.readouterr().err


def test_nanometres_and_map_coordinates_are_kept(tmp_path, capsys):
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0)), (318, "2I", 2, (1, 3, 1, 3))]
    settings = {"resolution": (10**7, 10**7), "resolutionunit": 3, "byteorder": ">"}
    path = save(tmp_path / "in.tif", samples("u1", 1), extratags=tags, **settings)
    with tifffile.TiffFile(copy(path, "out.tif")) as file:
        page = file.pages[0]
        assert (page.resolution, page.resolutionunit) == ((10**7, 10**7), 3)
        assert [page.tags[code].value for code, *_ in tags] == [value for *_, value in tags]
    copy(path, "out.jpg")
    assert "pixel size is dropped" in capsys.readouterr().err


@pytest.mark.parametrize("gamma", [1, 0.45455])
def test_gamma_is_kept_or_its_loss_is_told(gamma, tmp_path, capsys):
    info, primaries = PngInfo(), (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
    info.add(b"gAMA", struct.pack(">I", round(gamma * 10**5)))
    info.add(b"cHRM", struct.pack(">8I", *primaries))
    Image.fromarray(PHOTO).save(tmp_path / "in.png", pnginfo=info)
    with Image.open(copy(tmp_path / "in.png", "out.png")) as found:
        assert (found.info["gamma"], found.info["chromaticity"][2]) == (gamma, 0.64)
    assert capsys.readouterr().err == ""
    copy(tmp_path / "in.png", "out.tif")
    assert ("gamma" in capsys.readouterr().err) == (gamma == 1)


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_the_tables_of_jpeg_count_inside_tiff_too(mode, tmp_path):
    image = Image.fromarray(PHOTO).convert(mode)
    image.save(tmp_path / "a.jpg", quality=60)
    image.save(tmp_path / "shared.tif", compression="jpeg", quality=60)
    settings = {"compression": "jpeg", "compressionargs": {"level": 60}}
    tifffile.imwrite(tmp_path / "inline.tif", np.asarray(image), **settings)
    with Image.open(tmp_path / "a.jpg") as jpeg:
        steps = [np.reshape(t, (8, 8))[:3, :3].mean() for t in jpeg.quantization.values()]
    for name in "a.jpg", "inline.tif":
        assert read(tmp_path / name).rounding == pytest.approx(max(steps) / 255 / 12**0.5)
    # libtiff codes RGB with the table for brightness alone.
    assert read(tmp_path / "shared.tif").rounding == pytest.approx(steps[0] / 255 / 12**0.5)


def test_rare_but_sound_files_are_read(tmp_path):
    path, deep = tmp_path / "in", 16 * PHOTO.astype("u2")
    for array in PHOTO, PHOTO[..., 0].copy(), samples("u2", 1):
        bits = 8 * array.itemsize
        path.write_bytes(imagecodecs.jpeg8_encode(array, lossless=True, bitspersample=bits))
        assert_same(read(path).samples, array)
    path.write_bytes(content := imagecodecs.jpeg8_encode(deep, 99, bitspersample=12))
    assert np.abs(read(path).samples / 65535 - deep / 4095).mean() < 0.01
    path.write_bytes(content[:-200])
    with pytest.raises(ValueError, match="truncated"):
        read(path)
    info = PngInfo()
    info.add_itxt("XML:com.adobe.xmp", "history " * 200_000, zip=True)
    Image.fromarray(PHOTO).save(path, "PNG", pnginfo=info, exif=b"Exif\0\0nonsense")
    assert_same(read(path).samples, PHOTO)
    with tifffile.TiffWriter(path) as file:
        file.write(PHOTO[::8, ::8], subfiletype=1, subifds=1)
        file.write(PHOTO)
    assert_same(read(path).samples, PHOTO)


def test_what_is_not_supported_is_named(tmp_path):
    path = tmp_path / "in.tif"
    for tag, value, words in ("Compression", 32809, "THUNDERSCAN"), (262, 32803, "CFA"):
        with tifffile.TiffFile(save(path, samples("u1", 1)), mode="r+b") as file:
            file.pages[0].tags[tag].overwrite(value)
        with pytest.raises(ValueError, match=f"tif has .*{words}"):
            read(path)
    path.write_bytes(imagecodecs.jpeg8_encode(PHOTO).replace(b"\xff\xc0", b"\xff\xf7"))
    with pytest.raises(ValueError, match="is JPEG-LS"):
        read(path)


def test_names_and_wrong_endings(tmp_path):
    source = save(tmp_path / "in.png", PHOTO).rename(tmp_path / "café au lait 写真.JPG")
    with Image.open(copy(source, "größer, schärfer.TIFF")) as found:
        assert_same(np.asarray(found), PHOTO)


@pytest.mark.parametrize("name", ["in.png", "in.jpg", "in.tif", "lzw.tif"])
def test_a_file_cut_anywhere_is_refused_or_read_whole(name, tmp_path, capfd):
    path = tmp_path / name
    Image.fromarray(PHOTO).save(path, compression="tiff_lzw" if "lzw" in name else None)
    content, whole = path.read_bytes(), read(path).samples
    for length in [*range(20), *range(20, len(content), 23)]:
        path.write_bytes(content[:length])
        try:
            found = read(path).samples
        except ValueError as error:
            assert name in str(error)
        else:
            assert_same(found, whole)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["in.png", "in.jpg", "in.tif"])
def test_a_damaged_header_is_refused_or_gives_an_image(name, tmp_path):
    path = tmp_path / name
    Image.fromarray(PHOTO).save(path)
    content = path.read_bytes()
    for at in range(180):
        path.write_bytes(content[:at] + bytes([content[at] ^ 2]) + content[at + 1 :])
        try:
            picture = read(path)
        except ValueError as error:
            assert name in str(error)
        else:
            assert picture.colour.size > 0
