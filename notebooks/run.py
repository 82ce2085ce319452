"""Execute notebooks, and fail on an error or a stray warning: `python -m notebooks.run`."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

FOLDER = Path(__file__).parent
LARGEST_FILE = 1_500_000  # bytes
# A warning names the file that raised it, which is a path of the machine.
_WARNING = re.compile(r"^\S*:\d+: (\w*Warning): (.*)\n(?:  .*\n)?", re.MULTILINE)


def execute(path: Path, *, write: bool) -> None:
    """Run one notebook in this interpreter's kernel and, if `write`, store its outputs."""
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": str(path.parent)}}
    with tempfile.TemporaryDirectory() as folder:
        config = Config()
        if os.name == "posix":  # a private socket file, in place of open TCP ports
            config.KernelManager.update(transport="ipc", ip=f"{folder}/kernel")
        options = {"config": config, "resources": resources, "record_timing": False}
        NotebookClient(notebook, timeout=1800, kernel_name="python3", **options).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                for kind, message in _WARNING.findall(output.text):
                    if kind != "EstimationWarning":
                        sys.exit(f"{path.name} gave a stray {kind}: {message}")
                output.text = _WARNING.sub(r"\1: \2\n", output.text)
    if write:
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        notebook.metadata = nbformat.from_dict({"kernelspec": kernel})
        nbformat.write(notebook, path)
    if path.stat().st_size > LARGEST_FILE:
        sys.exit(f"{path.name} is larger than {LARGEST_FILE:,} bytes.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="by default, every notebook")
    parser.add_argument("--write", action="store_true", help="store the outputs")
    parser.add_argument("--quick", action="store_true", help="use few draws")
    options = parser.parse_args()
    if options.quick:
        os.environ["PMODELS_QUICK"] = "1"
    if data := os.environ.get("PMODELS_DATA"):
        os.environ["PMODELS_DATA"] = str(Path(data).resolve())
    os.environ.pop("MPLBACKEND", None)  # the kernel's own back end shows the figures
    for path in options.paths or sorted(FOLDER.glob("*.ipynb")):
        start = time.monotonic()
        execute(path, write=options.write)
        print(f"{path.name}: {time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
