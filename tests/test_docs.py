"""Every Python example in the README and the manual runs, and every link between pages holds."""

import doctest
import inspect
import re

import pytest

from docs import build_api, check_docstrings
from docs.build_examples import EXAMPLE, PAGES, printed


def words(output):
    """Its first line without figures, which differ a little between installations."""
    return re.findall(r"[A-Za-z]{4,}", output.partition("\n")[0])


@pytest.mark.parametrize(
    "page", [x for x in PAGES if EXAMPLE.search(x.read_text("utf-8"))], ids=lambda x: x.stem
)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch, request):
    examples = list(EXAMPLE.finditer(page.read_text("utf-8")))
    if re.search(r"datasets\.(?!crude)|PMODELS_DATA", "".join(x["code"] for x in examples)):
        monkeypatch.setenv("PMODELS_DATA", str(request.getfixturevalue("data_dir").resolve()))
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, example in enumerate(examples, start=1):
        output = printed(example["code"], f"{page.name}, example {number}", namespace)
        if example["output"] is not None:
            assert words(output) == words(example["output"]), "run `make examples`"


@pytest.mark.slow
def test_the_docstrings_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scripts = [doctest.DocTestParser().get_examples(x.__doc__ or "") for x in build_api.public()[0]]
    assert sum(map(bool, scripts)) >= 11
    for script in scripts:
        printed("".join(line.source for line in script), "a docstring", {})


def test_links_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings}

    links = [
        (page, page.parent / to if to else page, anchor)
        for page in PAGES
        for to, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8"))
    ]
    assert links
    assert [
        (page.name, to.name, anchor)
        for page, to, anchor in links
        if not to.exists() or (anchor and anchor not in anchors(to))
    ] == []


def test_public_docstrings_are_whole():
    assert check_docstrings.gaps() == []


def test_every_plot_takes_axes_and_a_size():
    plots = {
        f"{cls.__name__}.{name}": set(inspect.signature(member).parameters)
        for titles in build_api.public()
        for cls in filter(inspect.isclass, titles)
        for name, member in build_api.members(cls).items()
        if name.startswith("plot")
    }
    assert len(plots) >= 25
    assert [name for name, arguments in plots.items() if not {"ax", "figsize"} <= arguments] == []


def test_the_api_reference_is_current():
    assert build_api.PATH.read_text("utf-8") == build_api.reference(), "run `make api`"
