"""Refresh the outputs and pictures of pages: `python -m docs.build_examples [PAGE ...]`.

A `text` block straight after a Python block receives what that block prints. An image after
either receives the last figure that it drew.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import pmodels

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<output>(?:(?!```).*\n)*)```\n)?"
    r"(?:\n!\[.*\]\((?P<picture>.+)\))?",
    re.MULTILINE,
)


def printed(code: str, name: str, namespace: dict[str, Any]) -> str:
    """What the code prints. Summaries repeat the fits' warnings, so those are not raised."""
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as output:
        warnings.simplefilter("ignore", pmodels.EstimationWarning)
        exec(compile(code, name, "exec"), namespace)
    return "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())


def refresh(page: Path) -> None:
    """Run the page's examples in order, in an empty folder, and store what they show."""
    namespace = {"__name__": "__main__"}

    def refreshed(example: re.Match[str]) -> str:
        output = printed(example["code"], page.name, namespace)
        if example["picture"]:
            if not plt.get_fignums():
                raise ValueError(f"No figure was drawn for {example['picture']}.")
            path = page.parent / example["picture"]
            path.parent.mkdir(exist_ok=True)
            plt.gcf().savefig(path, dpi=90)
        plt.close("all")
        if example["output"] is None:
            return example[0]
        start, end = (place - example.start() for place in example.span("output"))
        return example[0][:start] + output + example[0][end:]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = EXAMPLE.sub(refreshed, page.read_text("utf-8"))
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.switch_backend("agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        refresh(each)
