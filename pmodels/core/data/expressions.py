"""The Python expressions in a formula, rewritten so that they keep their meaning on more rows."""

import ast
import numbers
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pmodels.core.data.columns import Kind

_COUNTERS = ("arange", "range", "ones", "zeros", "full")  # len(x) in these must grow with x
_CATEGORICAL = ("C", "hashed")
_SCALARS = numbers.Number, np.generic, pd.Timestamp, pd.Timedelta


def alias(column: str) -> str:
    """An identifier for a column of any name."""
    return "_column_" + column.encode().hex()


def parse(expression: str) -> ast.expr:
    """The tree of `expression`, with an alias for each name in backticks or in Q()."""
    quoted = r"""`([^`]*)`|\bQ\((['"])(.*?)\2\)"""
    return ast.parse(re.sub(quoted, lambda m: alias(m[1] or m[3]), expression), mode="eval").body


def names_in(tree: ast.AST) -> list[str]:
    """The names that `tree` reads, with aliases undone."""
    found = (node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
    return [_unaliased(name) for name in found]


def called_in(tree: ast.AST) -> set[str]:
    """The names that `tree` calls."""
    calls = (node.func for node in ast.walk(tree) if isinstance(node, ast.Call))
    return {func.id for func in calls if isinstance(func, ast.Name)}


@dataclass(eq=False)
class Freezer(ast.NodeTransformer):
    """Replaces each statistic of the data, such as x.mean(), by a name for its fitted value.

    `scope` has everything that an expression may read, and `dated` names the data in it.
    """

    scope: Mapping[str, object]
    dated: set[str]
    values: dict[str, object] = field(default_factory=dict)

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp):
            return node
        if isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
            if self.dated & set(names_in(node)) and isinstance(
                value := self._value(node), _SCALARS
            ):
                name = f"_fitted_{len(self.values)}"
                self.values[name] = value
                return ast.Name(name, ast.Load())
            if _function(node) in _COUNTERS:
                return node
        return self.generic_visit(node)

    def _value(self, node: ast.expr) -> object:
        try:
            with warnings.catch_warnings(action="ignore"):
                return eval(ast.unparse(node), dict(self.scope))
        except Exception:  # the whole expression is evaluated next, and its error reported
            return None


@dataclass(eq=False)
class Restorer(ast.NodeTransformer):
    """Hands over truth values as such, and integers as such in a category or if `is_whole`."""

    kinds: Mapping[str, Kind]
    is_whole: bool = False

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _function(node) not in _CATEGORICAL or not node.args:
            return self.generic_visit(node)
        node.args[0] = ast.Call(ast.Name("_plain", ast.Load()), [node.args[0]], [])
        return Restorer(self.kinds, is_whole=True).generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        kind = self.kinds.get(_unaliased(node.id))
        if isinstance(node.ctx, ast.Load) and (
            kind == "truth" or (kind == "whole" and self.is_whole)
        ):
            return ast.Call(ast.Name(f"_{kind}", ast.Load()), [node], [])
        return node


def _function(node: ast.AST) -> str:
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""


def _unaliased(name: str) -> str:
    return bytes.fromhex(name[8:]).decode() if name.startswith("_column_") else name
