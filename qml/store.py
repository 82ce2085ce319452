"""Compiled code on disk, filed under everything that it depends on.

A file appears whole or not at all, so processes may write the same one at once. One that fails
its checksum counts as absent.
"""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def folder() -> Path:
    """Under `NUMBA_CACHE_DIR`, or PyTensor's `base_compiledir`, or else a temporary folder."""
    import pytensor

    for base in (os.environ.get("NUMBA_CACHE_DIR"), pytensor.config.base_compiledir):
        if base and is_writable(Path(base) / "qml"):
            return Path(base) / "qml"
    return temporary_folder()


@cache
def temporary_folder() -> Path:
    """One that goes with this process. It is private, since code is loaded from it."""
    temporary, owner = tempfile.mkdtemp(prefix="qml-"), os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(temporary, ignore_errors=True))
    return Path(temporary)


def replace_read_only_home() -> None:
    """Give PyTensor and ArviZ a temporary cache if they could not be imported with their own."""
    home, flags = Path(os.path.expanduser("~")), os.environ.get("PYTENSOR_FLAGS", "")
    settings = flags
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        with suppress(OSError):
            settings += Path(os.path.expanduser(name)).read_text(errors="replace")
    if os.name == "posix" and "compiledir" not in settings and not is_writable(home / ".pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={temporary_folder()},{flags}".strip(",")
    if sys.platform == "linux" and not is_writable(
        Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    ):
        os.environ["XDG_CACHE_HOME"] = str(temporary_folder())


def is_writable(path: Path) -> bool:
    """Whether files can be made in this folder, which is created if need be."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        return False
    return True


def read(*key: str) -> bytes | None:
    """What was written under this key, if it is intact."""
    path = _path(key)
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if content[:32] == _checksum(path, content[32:]) else None


def write(content: bytes, *key: str) -> None:
    """Keep the content if the disk allows. If not, it will only have to be compiled again."""
    path = _path(key)
    with suppress(OSError):
        handle, partial = tempfile.mkstemp(dir=path.parent, suffix=".partial")
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(path, content) + content)
            os.replace(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)


def _path(key: tuple[str, ...]) -> Path:
    return folder() / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:40]}.bin"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
