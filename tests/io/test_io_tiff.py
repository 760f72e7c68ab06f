import logging
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

from poissonlbp._warnings import DataWarning
from poissonlbp.io import FileError, Image, read, write
from poissonlbp.io._internal import ReadOptions, open_in_parts


def counts(*shape, dtype="uint16"):
    return np.random.default_rng(0).poisson(9, shape).astype(dtype)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int32", "uint32", "float32"])
@pytest.mark.parametrize(
    "options",
    [{}, {"byteorder": ">"}, {"compression": "lzw"}, {"bigtiff": True}, {"tile": (16, 16)}],
)
def test_values_and_type_are_kept(tmp_path, dtype, options):
    data = counts(20, 30, dtype=dtype)
    data[0, :2] = np.array([-1, -2]).astype(dtype if dtype[0] != "f" else int)
    tifffile.imwrite(tmp_path / "a.tif", data, **options)
    np.testing.assert_array_equal(read(tmp_path / "a.tif").data, data, strict=True)


@pytest.mark.parametrize("metadata", [None, {}])
def test_pages_written_one_by_one_form_a_stack(tmp_path, metadata):
    data = counts(3, 5, 6)
    for plane in data:
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True, metadata=metadata)
    np.testing.assert_array_equal(read(tmp_path / "a.tif").data, data)


def test_imagej_hyperstack_keeps_axes_scale_and_notes(tmp_path):
    data = counts(2, 3, 4, 5, 6)
    fields = {"axes": "TZCYX", "unit": "\\u00B5m", "spacing": 2.5, "finterval": 0.1, "Info": "é"}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(4, 5), metadata=fields)
    image = read(tmp_path / "a.tif")
    spacing = {"T": (0.1, "s"), "Z": (2.5, "µm"), "Y": (0.2, "µm"), "X": (0.25, "µm")}
    assert (image.axes, image.spacing) == ("TZCYX", spacing)
    assert image.spatial_axes() == (3, 4)
    assert image.spacing_along(image.spatial_axes(volume=True)) == (2.5, 0.2, 0.25)
    assert image.spacing_along((0, 3, 4)) is None

    write(tmp_path / "b.tif", data / 2, like=image)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_array_equal(tiff.asarray(), (data / 2).astype("f4"), strict=True)
        assert tiff.series[0].axes == "TZCYX"
        assert tiff.pages.first.resolution == (4, 5)
        fields = tiff.imagej_metadata
    assert (fields["unit"], fields["spacing"], fields["finterval"]) == ("micron", 2.5, 0.1)
    assert fields["Info"].startswith("é\npoissonlbp = ")


def test_ome_keeps_axes_scale_and_channel_names(tmp_path):
    data, names = counts(2, 3, 5, 6), ['<GFP & "µ">', "DAPI"]
    fields = {"axes": "CZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.2, "PhysicalSizeZ": 500}
    fields |= {"PhysicalSizeZUnit": "nm", "Channel": {"Name": names}}
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata=fields, photometric="minisblack")
    image = read(tmp_path / "a.ome.tif")
    assert image.spacing_along(image.spatial_axes(volume=True)) == pytest.approx((0.5, 0.2, 0.1))

    write(tmp_path / "b.tif", data, like=image, settings={"input": "</Description><Image/>\0"})
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert tiff.series[0].axes == "CZYX"
        (pixels,) = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image/{*}Pixels")
    assert (float(pixels.get("PhysicalSizeZ")), pixels.get("PhysicalSizeZUnit")) == (500, "nm")
    assert [channel.get("Name") for channel in pixels.findall("{*}Channel")] == names


@pytest.mark.parametrize("dtype", ["float32", "float64", "uint8"])
@pytest.mark.parametrize("size", [3, 4])
@pytest.mark.parametrize("axes", ["ZYX", "CZYX", "YXS", "TYXS", "SYX", "QQYX", "EYX", "YXC", "IYX"])
def test_any_axes_survive(tmp_path, axes, size, dtype):
    data = counts(*[size] * len(axes))
    like = Image(data, axes, {"Y": (0.5, "nm"), "X": (0.25, "nm")})
    write(tmp_path / "a.tif", data, like=like, dtype=dtype)
    image = read(tmp_path / "a.tif")
    assert (image.axes, image.spacing) == (axes, like.spacing)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), data)
    np.testing.assert_array_equal(image.data, data)


@pytest.mark.parametrize(("unit", "spacing"), [("CENTIMETER", (0.01, "cm")), ("INCH", None)])
def test_dots_per_inch_are_no_pixel_size(tmp_path, unit, spacing):
    tifffile.imwrite(tmp_path / "a.tif", counts(5, 6), resolution=(100, 100), resolutionunit=unit)
    assert read(tmp_path / "a.tif").spacing.get("X") == spacing


def test_a_display_table_leaves_the_counts_alone(tmp_path):
    data = counts(5, 6, dtype="uint8")
    table = np.random.default_rng(1).integers(0, 2**16, (3, 256), dtype="uint16")
    tifffile.imwrite(tmp_path / "lut.tif", data, imagej=True, colormap=table)
    np.testing.assert_array_equal(read(tmp_path / "lut.tif").data, data)
    tifffile.imwrite(tmp_path / "picture.tif", data, colormap=table)
    with pytest.raises(FileError, match="colour picture"):
        read(tmp_path / "picture.tif")


def test_grey_saved_as_rgba_is_one_plane(tmp_path):
    data = counts(5, 6)
    rgba = np.dstack([data, data, data, np.full_like(data, 65535)])
    tifffile.imwrite(tmp_path / "a.tif", rgba, photometric="rgb", metadata=None)
    np.testing.assert_array_equal(read(tmp_path / "a.tif").data, data, strict=True)


def test_four_planes_labelled_as_rgba_are_all_kept(tmp_path):
    data = counts(4, 5, 6)
    tifffile.imwrite(tmp_path / "a.tif", data, photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read(tmp_path / "a.tif").data, data)


def test_series_are_chosen_by_key(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(counts(5, 6), metadata={"Name": "left", "PhysicalSizeX": 1})
        tiff.write(counts(7, 8), metadata={"Name": "right", "PhysicalSizeX": 2})
    with pytest.warns(DataWarning, match="several images.*1 right"):
        assert read(tmp_path / "a.ome.tif").data.shape == (5, 6)
    for key in (1, "1", "right"):
        image = read(tmp_path / "a.ome.tif", key=key)
        assert (image.data.shape, image.spacing) == ((7, 8), {"X": (2, "µm")})
    with pytest.raises(FileError, match="no series 2"):
        read(tmp_path / "a.ome.tif", key=2)


@pytest.mark.parametrize("muted", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, {"compression": "zlib"}],
)
def test_a_cut_stack_is_never_read_in_part(tmp_path, monkeypatch, options, muted):
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", muted)
    path, data = tmp_path / "a.tif", counts(5, 6, 7)
    tifffile.imwrite(path, data, **options)
    whole = path.read_bytes()
    refused = 0
    for length in range(1, len(whole), 23):
        path.write_bytes(whole[:length])
        try:
            np.testing.assert_array_equal(read(path).data, data)
        except FileError:
            refused += 1
    assert refused > len(whole) / 23 * 0.9


@pytest.mark.parametrize(("planes", "message"), [(9, "damaged"), (10**11, "size limit")])
def test_ome_planes_that_do_not_exist(tmp_path, planes, message):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, counts(2, 5, 6), metadata={"axes": "TYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="2"', f'SizeT="{planes}"'))
    with pytest.raises(FileError, match=message):
        read(path)


def test_jpeg_compression_gets_a_warning(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", counts(16, 16, dtype="uint8"), compression="jpeg")
    with pytest.warns(DataWarning, match="JPEG"):
        read(tmp_path / "a.tif")


def test_a_series_has_its_own_description(tmp_path):
    values = np.ones((2, 5, 6))
    write(path := tmp_path / "a.tif", values, like=Image(values, "EYX", {"X": (2.0, "deg")}))
    tifffile.imwrite(path, values[:, :3], append=True)
    assert read(path, key=0).spacing == {"X": (2.0, "deg")}
    assert read(path, key=1).spacing == {}


@pytest.mark.parametrize("axes", ["YX", "ZYX", "TCYX"])
def test_planes_of_one_column(tmp_path, axes):
    values = np.random.default_rng(0).poisson(9, (2, 3, 5, 1)[-len(axes) :])
    write(tmp_path / "a.tif", values, like=Image(values, axes))
    image = read(tmp_path / "a.tif")
    assert image.axes == axes
    np.testing.assert_array_equal(image.data, values)


def read_windows(path):
    """As work in tiles reads a file."""
    stored = open_in_parts(path, ReadOptions(None, None, 2**30)).data
    return stored[(slice(None),) * stored.ndim]


def overwrite_tag(path, name, change):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tag = tiff.pages.first.tags[name]
        tag.overwrite(change(tag.value))


@pytest.mark.parametrize("reader", [read, read_windows])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 16}, {"tile": (16, 16)}])
@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits"])
@pytest.mark.parametrize("fault", ["missing", "short", "empty"])
def test_lost_strips_and_tiles_are_refused(
    tmp_path, monkeypatch, fault, compression, layout, reader
):
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, counts(64, 64), compression=compression, metadata=None, **layout)
    path.write_bytes(path.read_bytes() + bytes(2**14))
    if fault == "missing":
        overwrite_tag(path, "ImageLength", lambda rows: 2 * rows)
    else:
        name = "TileByteCounts" if "tile" in layout else "StripByteCounts"
        kept = 0.5 if fault == "short" else 0
        overwrite_tag(path, name, lambda sizes: (sizes[0], int(kept * sizes[1]), *sizes[2:]))
    with pytest.raises(FileError, match="damaged"):
        reader(path)


def test_the_tiles_that_a_sparse_file_leaves_out_get_a_warning(tmp_path):
    tile = counts(16, 16)
    options = {"shape": (16, 48), "dtype": "u2", "tile": (16, 16), "compression": "zlib"}
    tifffile.imwrite(tmp_path / "a.tif", iter([tile, None, tile]), **options)
    with pytest.warns(DataWarning, match="1 of its tiles"):
        data = read(tmp_path / "a.tif").data
    np.testing.assert_array_equal(data, np.hstack([tile, 0 * tile, tile]))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((2, 3, 37, 41), {"rowsperstrip": 5, "predictor": True, "byteorder": ">"}),
        ((2, 1, 37, 41), {"tile": (16, 32)}),
        ((4, 37, 1), {}),
        ((2, 37, 41, 5), {"planarconfig": "contig", "tile": (16, 16)}),
        ((2, 5, 37, 41), {"planarconfig": "separate", "rowsperstrip": 7}),
        ((7, 37, 41), {"volumetric": True, "tile": (2, 16, 16)}),
        ((3, 37, 41), {"compression": "png", "tile": (16, 16)}),
        ((3, 37, 41), {"compression": None, "bitspersample": 12, "rowsperstrip": 5}),
    ],
)
def test_any_window_of_any_layout(tmp_path, shape, options):
    data, rng = counts(*shape), np.random.default_rng(1)
    options = {"compression": "zlib", "photometric": "minisblack"} | options
    try:
        tifffile.imwrite(tmp_path / "a.tif", data, **options)
    except NotImplementedError:
        pytest.skip("this imagecodecs is too old to write packed integers")
    np.testing.assert_array_equal(read(tmp_path / "a.tif").data, data, strict=True)
    stored = open_in_parts(tmp_path / "a.tif", ReadOptions(None, None, 2**30)).data
    assert not isinstance(stored, np.ndarray)
    for _ in range(8):
        window = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in shape)
        np.testing.assert_array_equal(stored[window], data[window], strict=True)


@pytest.mark.parametrize("metadata", [None, {}])
def test_reading_page_by_page_parses_each_page_a_few_times(tmp_path, monkeypatch, metadata):
    data, parsed = counts(40, 5, 6), []
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for plane in data:
            tiff.write(plane, compression="zlib", metadata=metadata)
    for kind in (tifffile.TiffPage, tifffile.TiffFrame):

        def counted(*args, parse=kind.__init__, **options):
            parsed.append(1)
            parse(*args, **options)

        monkeypatch.setattr(kind, "__init__", counted)
    stored = open_in_parts(tmp_path / "a.tif", ReadOptions(None, None, 2**30)).data
    np.testing.assert_array_equal([stored[n : n + 1, :, :][0] for n in range(40)], data)
    assert len(parsed) <= 5 * 40


def test_a_unit_is_escaped_once_for_imagej(tmp_path):
    like = Image(counts(5, 6), "YX", {"Y": (2, "Å"), "X": (2, "Å")})
    write(tmp_path / "a.tif", like.data, like=like)
    assert "\nunit=\\u00C5\n" in tifffile.tiffcomment(tmp_path / "a.tif")
    assert read(tmp_path / "a.tif").spacing == like.spacing
