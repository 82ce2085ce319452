"""Every Python example in the README and the manual runs, and every link between pages holds."""

import re
import warnings
from pathlib import Path

import pytest

import pmodels
from docs import build_api

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [x for x in PAGES if EXAMPLE.search(x.read_text("utf-8"))], ids=lambda x: x.stem
)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch, request):
    examples = EXAMPLE.findall(page.read_text("utf-8"))
    if re.search(r"datasets\.(?!crude)|PMODELS_DATA", "".join(examples)):
        monkeypatch.setenv("PMODELS_DATA", str(request.getfixturevalue("data_dir").resolve()))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)
        for number, example in enumerate(examples, start=1):
            exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)


def test_links_lead_somewhere():
    links = [
        (x, to) for x in PAGES for to in re.findall(r"\]\(([\w./-]+)[#)]", x.read_text("utf-8"))
    ]
    assert links
    assert [(page.name, to) for page, to in links if not (page.parent / to).exists()] == []


def test_the_api_reference_is_current():
    assert build_api.PATH.read_text("utf-8") == build_api.reference(), "run `make api`"
