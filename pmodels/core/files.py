"""Writing a file so that a failure leaves the older one whole."""

import contextlib
import os
import secrets
import shutil
import sys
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
    """Replace `path` in one step, once the whole content is on the disk. Its permissions stay."""
    path = writable(path.expanduser().resolve())
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        # Whoever opens the draft can read on after its mode changes, so it starts private.
        mode = 0o600 if (is_there := path.exists()) else 0o666
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if is_there:
                _copy_permissions(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    """The group, owner, mode and access lists, as far as this user and this disk allow."""
    if sys.platform != "win32":
        facts = old.stat()
        for owner, group in [(-1, facts.st_gid), (facts.st_uid, -1)]:
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    with contextlib.suppress(OSError):
        shutil.copystat(old, new)
