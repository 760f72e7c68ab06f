"""Decode DICOM pixels. This module is also a pydicom plugin, for the kinds of JPEG in imagecodecs.

pydicom's usual plugin for lossless JPEG is under the GPL.
"""

from typing import Any

import imagecodecs
from numpy.typing import NDArray
from pydicom import uid
from pydicom.pixels.decoders.base import Decoder, get_decoder
from pydicom.pixels.utils import as_pixel_options

from poissonlbp.io._errors import FileError

_JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)


def decode(dataset: Any) -> NDArray[Any]:
    """Return the stored values of all frames."""
    syntax = dataset.file_meta.TransferSyntaxUID
    decoder: Any = None
    if is_available(syntax):
        decoder = Decoder(syntax)  # of our own, so that other users of pydicom see no change
        decoder.add_plugin("imagecodecs", (__name__, decode_frame.__name__))
    elif syntax in uid.AllTransferSyntaxes and syntax not in uid.MPEGTransferSyntaxes:
        decoder = get_decoder(syntax)
    if decoder is None or not decoder.is_available:
        raise FileError(
            f"is encoded as {syntax.name}, which cannot be read; export it uncompressed"
        )
    values: NDArray[Any] = decoder.as_array(dataset, **as_pixel_options(dataset))[0]
    return values


def is_available(syntax: str) -> bool:
    """Tell pydicom whether this plugin decodes a transfer syntax."""
    return syntax in _JPEG + _JPEG_LS


def decode_frame(encoded: bytes, runner: Any) -> bytes:
    """Decode one frame for pydicom, into no more memory than the file's header declares."""
    room: Any = bytearray(runner.frame_length(unit="bytes"))
    values: Any
    if runner.transfer_syntax in _JPEG_LS:
        values = imagecodecs.jpegls_decode(encoded, out=room)
    else:  # Equal colour spaces leave the conversion to pydicom.
        space = "RGB" if runner.samples_per_pixel == 3 else None
        values = imagecodecs.jpeg8_decode(encoded, colorspace=space, outcolorspace=space, out=room)
    if runner.samples_per_pixel > 1:
        runner.set_option("planar_configuration", 0)
    return bytes(values.astype(f"<u{runner.bits_allocated // 8}").tobytes())
