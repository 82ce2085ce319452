"""The folder of `--out`. It is checked before the work begins, and made once there is output."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from pmodels.core.errors import InputError
from pmodels.core.files import write_atomically
from pmodels.core.results.base import Result


class Folder:
    """Takes the files of one run. Without `--out`, `path` is None and nothing is saved."""

    def __init__(self, args: Namespace, names: Sequence[str]) -> None:
        """`names` are all the files that the subcommand may write."""
        self.path: Path | None = args.out and args.out.expanduser()
        self.written: list[str] = []
        self._present: list[str] = []
        if self.path is None:
            return
        nearest = next(x for x in (self.path, *self.path.absolute().parents) if os.path.lexists(x))
        if not nearest.is_dir():
            raise InputError(f"--out must name a folder, and {nearest} is not one.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write in {nearest}. Choose another folder with --out.")
        self._present = [name for name in names if os.path.lexists(self.path / name)]
        inputs = [*getattr(args, "files", ()), *(getattr(args, x, None) for x in ("future", "new"))]
        sources = {path.expanduser().resolve() for path in inputs if path}
        for target in (self.path / name for name in self._present):
            if target.resolve() in sources:
                raise InputError(f"The output would replace {target}, an input. Change --out.")
            if not args.overwrite:
                raise InputError(f"{target} exists. Choose another --out, or add --overwrite.")

    def save(self, name: str, result: Result) -> None:
        if self.path:
            result.save(self._target(name))

    def write(self, name: str, content: bytes) -> None:
        write_atomically(self._target(name), content)

    def stale(self) -> list[str]:
        """Files of an earlier run that this one did not replace."""
        return [name for name in self._present if name not in self.written]

    def _target(self, name: str) -> Path:
        assert self.path is not None
        self.path.mkdir(parents=True, exist_ok=True)
        self.written.append(name)
        return self.path / name
