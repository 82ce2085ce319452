"""Rules of the design that can be read off the source. `lint-imports` holds the layers."""

import ast
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from pmodels.core.graph_model import GraphModel
from qml.display import Summary
from tests.contract import shows_nan

ROOT = Path(__file__).parent.parent
SOURCES = {
    str(path.relative_to(ROOT).as_posix()): path.read_text("utf-8")
    for package in ("pmodels", "qml")
    for path in (ROOT / package).rglob("*.py")
}
NODES = [(name, node) for name, text in SOURCES.items() for node in ast.walk(ast.parse(text))]


def has_any(annotation):
    return bool(re.search(r"\bAny\b", ast.unparse(annotation)))


def test_few_annotations_have_any():
    found = (
        getattr(node, "annotation", None) or getattr(node, "returns", None) for _, node in NODES
    )
    marks = [has_any(annotation) for annotation in found if annotation]
    assert sum(marks) < 0.03 * len(marks)


def test_no_public_function_returns_any():
    functions = [(name, node) for name, node in NODES if isinstance(node, ast.FunctionDef)]
    loose = {
        f"{name}: {x.name}" for name, x in functions if x.name[0] != "_" and has_any(x.returns)
    }
    # These two are internal, and pass on what a user gave for the callee to check.
    assert loose == {"pmodels/cli/data.py: given", "pmodels/core/spec/table.py: as_mapping"}


def test_few_private_members_of_other_objects_are_used():
    uses = [
        node
        for _, node in NODES
        if isinstance(node, ast.Attribute)
        and re.match("_[^_]", node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(uses) < 2e-3 * sum(text.count("\n") for text in SOURCES.values())


def test_nothing_guesses_a_type_or_hides_an_import():
    """The lazy names and the unpickling of an Op's kernel are the only imports by a string."""
    names = {
        (name, getattr(node, "id", None) or getattr(node, "attr", None)) for name, node in NODES
    }
    assert {name for name, used in names if used == "hasattr"} == set()
    assert {name for name, used in names if used in ("import_module", "__import__")} == {
        "pmodels/__init__.py",
        "pmodels/core/numerics/ops.py",
        "qml/__init__.py",
    }


@pytest.mark.parametrize("name", ["pmodels", "qml"])
def test_the_stub_has_the_lazy_names(name):
    package, stub = import_module(name), {}
    exec((ROOT / name / "__init__.pyi").read_text(), stub)
    assert sorted(stub["__all__"]) == sorted(package.__all__)
    assert all(stub[x] is getattr(package, x) for x in package.__all__)


@pytest.mark.parametrize(
    ("line", "absent"),
    [
        ("from pmodels.cli import main; main(['--help'])", "pymc pytensor numba pandas"),
        (
            "import pmodels; pmodels.Prior, pmodels.read_table, pmodels.stattests",
            "pymc pytensor numba",
        ),
        ("import pmodels; pmodels.MARST, pmodels.compare, pmodels.backtest", "pymc matplotlib"),
    ],
)
def test_heavy_packages_load_on_first_use(line, absent):
    script = f"import sys; {line}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True, text=True
    )
    assert set(absent.split()) & set(loaded.stdout.split()) == set()


def test_a_model_that_lacks_a_part_says_which():
    class Half(GraphModel):
        def _blocks(self):
            return []

    with pytest.raises(TypeError, match="_likelihood.*_predictor.*_starts"):
        Half(y=pd.Series([1.0]))


def test_the_contracts_check_for_nan_can_fail():
    table = pd.DataFrame({"finance": [float("nan")]}, ["Nantes"])
    assert not shows_nan(Summary("t", {"x": float("nan")}, table)._repr_html_())
    assert all(map(shows_nan, ["<td>nan</td>", table.to_html(), "1.0, nan, 2.0", "(nan)"]))
