import json

import numpy as np
import pytest

zarr = pytest.importorskip("zarr")
import numcodecs  # noqa: E402

from poissonlbp import DataWarning  # noqa: E402
from poissonlbp.io import FileError, Image, read, write  # noqa: E402
from poissonlbp.io._paths import check_paths  # noqa: E402

COUNTS = np.random.default_rng(0).poisson(300, (2, 70, 90)).astype(np.uint16)
SCALE = {"Z": (2.0, "µm"), "Y": (0.5, "µm"), "X": (0.5, "µm")}


def test_zarr_keeps_values_axes_and_attributes(tmp_path):
    like = Image(COUNTS, "ZYX", SCALE, {"attributes": {"sample": "é"}})
    write(tmp_path / "a.ZARR", COUNTS / 2, like=like, settings={"n": 1}, unit="photon")
    stored = zarr.open_array(tmp_path / "a.ZARR", mode="r")
    np.testing.assert_array_equal(stored[...], COUNTS / 2)
    assert stored.attrs["sample"] == "é" and stored.metadata.dimension_names == ("z", "y", "x")
    image = read(tmp_path / "a.ZARR")
    assert (image.axes, image.spacing, image.data.dtype) == ("ZYX", SCALE, np.float32)
    assert image.metadata["poissonlbp"]["settings"] == {"n": 1}


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_its_full_resolution(tmp_path, version):
    scales = {
        "axes": [{"name": a, "unit": "micrometer"} for a in "zyx"],
        "datasets": [
            {"path": p, "coordinateTransformations": [{"type": "scale", "scale": [2, s, s]}]}
            for p, s in (("s0", 0.5), ("s1", 1))
        ],
    }
    attributes = {"multiscales": [scales]}
    attributes = {"ome": attributes} if version == 3 else attributes
    group = zarr.create_group(tmp_path / "a.zarr", zarr_format=version, attributes=attributes)
    group.create_array("s0", data=COUNTS)
    group.create_array("s1", data=COUNTS[:, ::2, ::2])
    image = read(tmp_path / "a.zarr")
    np.testing.assert_array_equal(image.data, COUNTS)
    assert (image.axes, image.spacing) == ("ZYX", SCALE)
    assert read(tmp_path / "a.zarr", key="s1").spacing["X"] == (1, "µm")
    for key in ("s2", ".."):
        with pytest.raises(FileError, match="choose key from: s0, s1"):
            read(tmp_path / "a.zarr", key=key)


def test_ome_zarr_within_a_collection(tmp_path):
    """The layout that bioformats2raw writes."""
    axes = [{"name": "c"}, {"name": "y", "unit": "picometer"}, {"name": "x", "unit": "meter"}]
    moves = [{"type": "scale", "scale": [1, 2, 3]}]
    levels = [{"path": name, "coordinateTransformations": moves} for name in "01"]
    root = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=2)
    group = root.create_group("0", attributes={"multiscales": [{"axes": axes, "datasets": levels}]})
    group.create_array("0", data=COUNTS)
    group.create_array("1", data=COUNTS[:, ::2, ::2])
    root.create_group("OME")
    (path / "OME" / "METADATA.ome.xml").touch()
    for image in (read(path), read(path, key="0/0"), read(path / "0" / "0")):
        np.testing.assert_array_equal(image.data, COUNTS)
        assert (image.axes, image.spacing) == ("CYX", {"Y": (2, "pm"), "X": (3, "m")})
    root.create_array("other", data=COUNTS)
    with pytest.raises(FileError, match="several images"):
        read(path)


def test_an_array_is_read_whatever_its_group_has(tmp_path):
    group = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=2)
    grown = group.create_array("grown", data=COUNTS[:1])
    group.create_array("exotic", data=COUNTS)
    zarr.consolidate_metadata(path)
    grown.append(COUNTS[1:])
    exotic = path / "exotic" / ".zarray"
    exotic.write_text(json.dumps(json.loads(exotic.read_text()) | {"compressor": {"id": "new"}}))
    np.testing.assert_array_equal(read(path, key="grown").data, COUNTS)


def test_zarr_metadata_are_strict_json(tmp_path):
    write(tmp_path / "a.zarr", COUNTS, settings={"limit": np.inf})
    stored = json.loads((tmp_path / "a.zarr" / "zarr.json").read_text(), parse_constant=pytest.fail)
    assert stored["attributes"]["poissonlbp"]["settings"] == {"limit": "Infinity"}


def test_zarr_replaces_only_an_array_that_is_no_input(tmp_path):
    path = tmp_path / "a.zarr"
    write(path, COUNTS)
    with pytest.raises(FileError, match="already exists"):
        write(path, COUNTS)
    with pytest.raises(FileError, match="is an input"):
        write(path, COUNTS, like=read(path), overwrite=True)
    with pytest.raises(FileError, match="inside an input"):
        write(path / "b.tif", COUNTS, like=read(path))
    with pytest.raises(FileError, match="holds an input"):
        check_paths([path], [path / "mask.tif"], overwrite=True)
    write(path, COUNTS[0], overwrite=True)
    np.testing.assert_array_equal(read(path).data, COUNTS[0])
    assert list(tmp_path.iterdir()) == [path]

    zarr.create_group(tmp_path / "group.zarr")
    (tmp_path / "folder.zarr").mkdir()
    for name in ("group.zarr", "folder.zarr"):
        with pytest.raises(FileError, match="so it stays"):
            write(tmp_path / name, COUNTS, overwrite=True)
        with pytest.raises(FileError, match=r"no array|no Zarr folder"):
            read(tmp_path / name)


def test_bad_zarr_is_refused(tmp_path):
    options = {"shape": (4, 4), "dtype": "u2", "zarr_format": 2}
    for role in ("filters", "compressors"):
        zarr.create_array(tmp_path / f"{role}.zarr", **options, **{role: [numcodecs.Pickle()]})
        with pytest.raises(FileError, match="pickle"):
            read(tmp_path / f"{role}.zarr")
    zarr.create_array(tmp_path / "empty.zarr", **options)
    with pytest.warns(DataWarning, match="no stored chunks"):
        read(tmp_path / "empty.zarr")
    (tmp_path / "empty.zarr" / "0.0").write_bytes(b"cut")
    with pytest.raises(FileError, match="damaged"):
        read(tmp_path / "empty.zarr")


def test_zarr_attributes_become_json_or_are_refused_by_name(tmp_path):
    def write_with(attributes):
        like = Image(COUNTS, "ZYX", metadata={"attributes": attributes})
        write(tmp_path / "a.zarr", COUNTS, like=like)

    (endless := []).append(endless)
    for value in ({1}, b"x", 1j, np.array([1j]), {(1, 2): 3}, endless):
        with pytest.raises(FileError, match="JSON, which cannot hold 'odd'"):
            write_with({"fine": 1, "odd": value})
    with pytest.raises(FileError, match="no mapping"):
        write_with([1])
    assert not list(tmp_path.iterdir())
    write_with({"n": np.int64(3), "more": {"eye": np.eye(2)}})
    stored = zarr.open_array(tmp_path / "a.zarr", mode="r").attrs
    assert (stored["n"], stored["more"]) == (3, {"eye": [[1, 0], [0, 1]]})


def ome_zarr_06(path, transform, names="zyx"):
    systems = [
        {"name": "atlas", "axes": [{"name": a, "unit": "meter"} for a in "xyz"]},
        {"name": "physical", "axes": [{"name": a, "unit": "micrometer"} for a in names]},
    ]
    ends = {"input": {"path": "s0"}, "output": {"name": "physical"}}
    onward = {"type": "scale", "scale": [7, 8, 9], "input": "physical", "output": "atlas"}
    pyramid = {
        "coordinateSystems": systems,
        "datasets": [{"path": "s0", "coordinateTransformations": [ends | transform]}],
        "coordinateTransformations": [onward],
    }
    group = zarr.create_group(
        path, attributes={"ome": {"version": "0.6", "multiscales": [pyramid]}}
    )
    group.create_array("s0", data=COUNTS)
    return path


SCALING = {"type": "scale", "scale": [2, 0.5, 0.5]}
SHIFT = {"type": "translation", "translation": [1, 2, 3]}


@pytest.mark.parametrize(
    "transform",
    [
        SCALING,
        SCALING | {"output": "physical"},
        {"type": "sequence", "transformations": [SCALING, SHIFT]},
    ],
)
def test_ome_zarr_with_coordinate_systems(tmp_path, transform):
    image = read(ome_zarr_06(tmp_path / "a.zarr", transform))
    assert (image.axes, image.spacing) == ("ZYX", SCALE)


def test_ome_zarr_that_is_not_understood_gets_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="no plain scale"):
        image = read(ome_zarr_06(tmp_path / "a.zarr", {"type": "affine", "path": "matrix"}))
    assert (image.axes, image.spacing) == ("ZYX", {})
    with pytest.warns(DataWarning, match="axes are not understood"):
        assert read(ome_zarr_06(tmp_path / "b.zarr", SCALING, "ijk")).axes == "QYX"
