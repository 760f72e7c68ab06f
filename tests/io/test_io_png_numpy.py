import pickle
import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest

from poissonlbp._warnings import DataWarning
from poissonlbp.io import FileError, read, write

GREY = np.random.default_rng(0).integers(0, 256, (5, 6), dtype="uint8")
RAMP = np.arange(256)


@pytest.mark.parametrize("grey", [GREY, GREY.astype("uint16") * 251])
@pytest.mark.parametrize("samples", ["g", "ga", "ggg", "ggga"])
def test_grey_png_keeps_every_bit(tmp_path, grey, samples):
    planes = [grey if s == "g" else np.full_like(grey, 255) for s in samples]
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack(planes).squeeze()))
    np.testing.assert_array_equal(read(tmp_path / "a.png").data, grey, strict=True)


@pytest.mark.parametrize(("alpha", "kept"), [(np.full_like(GREY, 255), 3), (GREY, 4)])
def test_colour_png_keeps_its_samples_apart(tmp_path, alpha, kept):
    rgba = np.dstack([GREY, GREY // 2, GREY // 3, alpha])
    PIL.Image.fromarray(rgba).save(tmp_path / "a.png")
    image = read(tmp_path / "a.png")
    assert (image.axes, image.spatial_axes()) == ("YXS", (0, 1))
    np.testing.assert_array_equal(image.data, rgba[..., :kept])


def test_transparency_of_grey_gets_a_warning(tmp_path):
    PIL.Image.fromarray(np.dstack([GREY, GREY // 2])).save(tmp_path / "a.png")
    with pytest.warns(DataWarning, match="transparency"):
        np.testing.assert_array_equal(read(tmp_path / "a.png").data, GREY)


def test_one_bit_png_serves_as_a_mask(tmp_path):
    PIL.Image.fromarray(GREY > 99).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read(tmp_path / "a.png").data, GREY > 99)


@pytest.mark.parametrize(("depth", "values"), [(2, [0, 1, 3, 2]), (4, [1, 14])])
def test_shallow_png_is_not_rescaled(tmp_path, depth, values):
    header = b"IHDR" + struct.pack(">IIBBBBB", len(values), 1, depth, 0, 0, 0, 0)
    chunks = [header, b"IDAT" + zlib.compress(b"\0\x1e"), b"IEND"]
    framed = [struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks]
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    assert read(tmp_path / "a.png").data.tolist() == [values]


def with_palette(path, indices, *primaries):
    picture = PIL.Image.fromarray(indices)
    picture.putpalette(np.stack(primaries, axis=1).astype("uint8").tobytes())
    picture.save(path)
    return path


def test_palettes(tmp_path):
    path = tmp_path / "a.png"
    np.testing.assert_array_equal(read(with_palette(path, GREY, RAMP, RAMP, RAMP)).data, GREY)
    with pytest.warns(DataWarning, match="display table"):
        np.testing.assert_array_equal(
            read(with_palette(path, GREY, 0 * RAMP, RAMP, 0 * RAMP)).data, GREY
        )
    levels = np.array([7, 200, 30])
    with pytest.warns(DataWarning, match="grey levels"):
        data = read(with_palette(path, GREY % 3, levels, levels, levels)).data
    np.testing.assert_array_equal(data, levels[GREY % 3])
    with pytest.raises(FileError, match="colour picture"):
        read(with_palette(path, GREY, RAMP, RAMP * 37 % 256, RAMP * 91 % 256))


def test_animation_is_not_cut_to_its_first_frame(tmp_path):
    first, second = PIL.Image.fromarray(GREY), PIL.Image.fromarray(GREY // 2)
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    with pytest.raises(FileError, match="animation"):
        read(tmp_path / "a.png")


def test_png_output(tmp_path):
    with pytest.raises(FileError, match="uint8 or uint16"):
        write(tmp_path / "a.png", GREY)
    write(tmp_path / "a.png", GREY * 200.0, dtype="uint16")
    decoded = imagecodecs.png_decode((tmp_path / "a.png").read_bytes())
    np.testing.assert_array_equal(decoded, GREY * 200.0)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_in_any_order(tmp_path, version):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array(file, np.asfortranarray(GREY, ">i4"), version)
    np.testing.assert_array_equal(read(tmp_path / "a.npy").data, GREY.astype("i4"), strict=True)


def test_npz_needs_a_key_only_among_several_images(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, counts=GREY, gain=2.0, notes=np.array([None]))
    np.testing.assert_array_equal(read(path).data, GREY)
    np.savez(path, counts=GREY, exposure=GREY / 2)
    np.testing.assert_array_equal(read(path, key="exposure").data, GREY / 2)
    for key in (None, "mask"):
        with pytest.raises(FileError, match="choose key from: counts, exposure"):
            read(path, key=key)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones(4), "no image"),
        (np.ones((0, 4)), "no image"),
        (np.ones((2, 2), complex), "real numbers"),
        (np.ones(2, [("x", "f4"), ("y", "f4")]), "table"),
    ],
)
def test_arrays_that_are_no_image(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(FileError, match=message):
        read(tmp_path / "a.npy")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    objects = np.full((2, 2), Trap(tmp_path / "sprung"))
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects)
    np.savez(tmp_path / "b.npz", GREY, poissonlbp=objects)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(objects, 4))
    for name in ("a.npy", "a.npz", "b.npy", "b.npz"):
        with pytest.raises(FileError, match="pickle"):
            read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()
