"""One NetCDF file for each result: a format version, a JSON specification and numeric arrays."""

import hashlib
import io
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pmodels._version import __version__
from pmodels.core.errors import InputError
from pmodels.core.files import write_atomically
from pmodels.core.limits import check_size
from pmodels.core.results.codec import Decoder, Encoder, require_functions
from pmodels.core.results.record import Record

FORMAT = "pmodels result"
FORMAT_VERSION = 1
_HDF5_SIGNATURE = b"\x89HDF"


@dataclass(frozen=True, eq=False)
class Saved:
    """A file's content. Only a model with a function of the user's has a `fingerprint`."""

    record: Record
    fingerprint: np.ndarray | None


def write_record(path: Path, record: Record, fingerprint: Callable[[], np.ndarray]) -> None:
    """`fingerprint` gives the numbers by which the user's function is known again."""
    import h5netcdf

    encoder = Encoder()
    content = {"result": encoder.encode(record, "result")}
    if encoder.has_function:
        content["fingerprint"] = encoder.encode(fingerprint(), "fingerprint")
    text = json.dumps(content, allow_nan=False)
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format"] = FORMAT
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["written_by"] = f"pmodels {__version__}"
        file.attrs["specification"] = text
        file.attrs["sha256"] = _checksum(text, encoder.arrays)
        for name, array in encoder.arrays.items():
            sizes = {f"{name}_axis{i}": size for i, size in enumerate(array.shape)}
            file.dimensions.update(sizes)
            file.create_variable(name, tuple(sizes), data=array)
    write_atomically(path, buffer.getvalue())


def read_record(path: Path, functions: Mapping[str, object], models: Mapping[str, type]) -> Saved:
    """`functions` and `models` are as for `Decoder`."""
    text, arrays = _read(path)
    decoder = Decoder(arrays, functions, models)
    with refusing_foreign_content(path):
        require_functions(document := json.loads(text), functions)
        content: dict[str, Any] = {k: decoder.decode(node) for k, node in document.items()}
        saved = Saved(content["result"], content["fingerprint"] if decoder.used else None)
    if unused := [name for name in functions if name not in decoder.used]:
        raise InputError(f"The saved model has no function of yours under {unused[0]}=.")
    return saved


@contextmanager
def refusing_foreign_content(path: Path) -> Iterator[None]:
    """Turn what unexpected content raises into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (
        AttributeError,
        KeyError,
        RecursionError,
        StopIteration,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path} is not a result that this version can open: {error}") from None


def _read(path: Path) -> tuple[str, dict[str, np.ndarray]]:
    import h5netcdf

    if not path.is_file():
        raise InputError(f"There is no file at {path}.")
    foreign = InputError(f"{path} is not a pmodels result. Those are written by result.save(path).")
    damaged = InputError(f"{path} is truncated or damaged. Copy or save it again.")
    with open(path, "rb") as handle:
        if not _HDF5_SIGNATURE.startswith(handle.read(4)):
            raise foreign
        try:
            with h5netcdf.File(handle, "r") as file:
                if file.attrs.get("format") != FORMAT:
                    raise foreign
                _check_version(path, int(file.attrs["format_version"]))
                for variable in file.variables.values():
                    check_size(f"An array in {path}", math.prod(variable.shape), "cells")
                arrays = {name: np.asarray(x[...]) for name, x in file.variables.items()}
                text, checksum = str(file.attrs["specification"]), file.attrs["sha256"]
        except InputError:
            raise
        except (OSError, KeyError, RuntimeError, TypeError, ValueError):
            raise damaged from None
    if checksum != _checksum(text, arrays):
        raise damaged
    return text, arrays


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than this release of pmodels "
            f"reads ({FORMAT_VERSION}). Upgrade pmodels to open it."
        )


def _checksum(text: str, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        array = arrays[name]
        digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes(order="C"))
    return digest.hexdigest()
