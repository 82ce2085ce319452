"""One NetCDF file for each result: a format version, a JSON specification and numeric arrays."""

import hashlib
import importlib
import io
import json
import math
import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pmodels.core.errors import InputError
from pmodels.core.limits import check_size
from pmodels.core.results.codec import Decoder, Encoder

FORMAT = "pmodels result"
FORMAT_VERSION = 1
_HDF5_SIGNATURE = b"\x89HDF"


class Storable:
    """A result that saves. `_state` gives its content, and the class's `_restore` takes it back.

    The state has the keys "model" and "kind": "qml" or "posterior".
    """

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file for `pmodels.load`. If that fails, an older file stays whole."""
        import h5netcdf

        encoder = Encoder()
        content = {"result": encoder.encode(self, "result")}
        if encoder.has_function:
            content["fingerprint"] = encoder.encode(self._fingerprint(), "fingerprint")
        text = json.dumps(content, allow_nan=False)
        buffer = io.BytesIO()
        with h5netcdf.File(buffer, "w") as file:
            file.attrs["format"] = FORMAT
            file.attrs["format_version"] = FORMAT_VERSION
            file.attrs["written_by"] = f"pmodels {importlib.import_module('pmodels').__version__}"
            file.attrs["specification"] = text
            file.attrs["sha256"] = _checksum(text, encoder.arrays)
            for name, array in encoder.arrays.items():
                sizes = {f"{name}_axis{i}": size for i, size in enumerate(array.shape)}
                file.dimensions.update(sizes)
                file.create_variable(name, tuple(sizes), data=array)
        write_atomically(Path(path), buffer.getvalue())

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Any:
        """Write one self-contained HTML page with the estimates, checks, plots and warnings."""
        # The report is at the edge of the library, and nothing else here depends on it.
        writer = importlib.import_module("pmodels.report")
        return writer.write_report(self, path, overwrite=overwrite)

    def _state(self) -> dict[str, Any]:
        raise NotImplementedError

    def _fingerprint(self) -> np.ndarray:
        """Numbers that change if the user's function does."""
        raise NotImplementedError


def load(path: str | os.PathLike[str], **functions: Any) -> Any:
    """Open a saved result.

    Code is never saved or run from a file. If the model was built with your own function, pass it
    again under the same argument: `load(path, update=huber)`. It is checked against the saved fit.
    """
    text, arrays = _read(Path(path).expanduser())
    decoder = Decoder(arrays, functions)
    try:
        content = {key: decoder.decode(node) for key, node in json.loads(text).items()}
        result = content["result"]
    except InputError:
        raise
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a result that this version can open: {error}") from None
    if unused := [name for name in functions if name not in decoder.used]:
        raise InputError(f"The saved model has no function of yours under {unused[0]}=.")
    if functions and not np.allclose(
        result._fingerprint(), content["fingerprint"], rtol=1e-6, atol=1e-6, equal_nan=True
    ):
        raise InputError(
            f"{', '.join(functions)}= is not the function that the model was fitted with: it "
            "gives other residuals."
        )
    return result


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` in one step, once the whole content is on the disk."""
    path = path.expanduser().resolve()
    if path.is_dir() or not path.parent.is_dir():
        problem = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}: {problem}.")
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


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
