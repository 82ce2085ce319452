"""Writing a file so that a failure leaves the older one whole."""

import os
import secrets
from pathlib import Path

from pmodels.core.errors import InputError


def writable(path: str | os.PathLike[str]) -> Path:
    """`path` with its home folder spelt out, if a file can stand there."""
    path = Path(path).expanduser()
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}: {cause}.")
    return path


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` in one step, once the whole content is on the disk."""
    path = writable(path.expanduser().resolve())
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
