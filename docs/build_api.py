"""Rebuild api.md from the docstrings: `python -m docs.build_api`."""

import ast
import inspect
import pkgutil
import re
import textwrap
from dataclasses import is_dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import pmodels
import qml

PATH = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

`make api` builds this page from the docstrings. What it lists is public and stays working in later
releases. Import only the names under "Functions and models": the classes under "Shared bases and
results" are reached through them, and their names and modules may change.
"""
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)


def public() -> tuple[dict[Any, str], dict[Any, str]]:
    """The titles of what users import, and of the classes that they reach through it."""
    named: dict[Any, str] = {}
    for module in (pmodels, qml, *filter(inspect.ismodule, _exports(pmodels).values())):
        for name, thing in _exports(module).items():
            if not inspect.ismodule(thing):
                named.setdefault(thing, f"{module.__name__}.{name}")
    return named, {cls: cls.__name__ for cls in _reached(named) if cls not in named}


def reference() -> str:
    """The whole page."""
    named, others = public()
    titles = named | others
    parts = [INTRODUCTION, "## Functions and models\n"]
    parts += [_entry(thing, titles, is_called=True) for thing in named]
    parts += ["## Shared bases and results\n"]
    parts += [_entry(cls, titles, is_called=False) for cls in others]
    return "\n".join(parts)


def _exports(module: Any) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__}


def _reached(named: dict[Any, str]) -> list[type]:
    """The classes that print for the user, and the bases that lend public members."""
    found = [thing for thing in named if inspect.isclass(thing)]
    for package in (pmodels, qml):
        for info in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not re.search(r"\.(__main__|cli|report|reading)\b", info.name):
                classes = inspect.getmembers(import_module(info.name), inspect.isclass)
                found += [
                    x for _, x in classes if hasattr(x, "summary") or hasattr(x, "_repr_html_")
                ]
    ours = {base for cls in found for base in cls.__mro__ if _is_ours(base) and members(base)}
    return sorted(ours, key=lambda cls: (cls.__module__, cls.__name__))


def _is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] in ("pmodels", "qml") and cls.__name__[0] != "_"


def members(cls: type) -> dict[str, Any]:
    """The public methods and properties that the class itself defines."""
    found = {}
    for name, member in vars(cls).items():
        if not name.startswith("_") and name not in getattr(cls, "_fields", ()):
            if isinstance(member, property | cached_property):
                found[name] = member
            elif inspect.isfunction(function := getattr(member, "__func__", member)):
                found[name] = function
    return found


def entry_point(thing: Any) -> Any:
    """The function that a user's call runs, or None for a class that is only handed back."""
    function = thing.__init__ if inspect.isclass(thing) else thing
    is_returned = hasattr(thing, "summary") or is_dataclass(thing)
    return function if inspect.isfunction(function) and not is_returned else None


def sections(docstring: str | None) -> tuple[str, dict[str, str]]:
    """The opening text of a NumPy-style docstring, and its sections by title."""
    text, *rest = _SECTION.split(inspect.cleandoc(docstring or ""))
    return text.strip(), dict(zip(rest[::2], rest[1::2], strict=True))


def _entry(thing: Any, titles: dict[Any, str], *, is_called: bool) -> str:
    lines = [f"### {titles[thing]}\n"]
    if is_called and (function := entry_point(thing)):
        lines.append(f"`{titles[thing]}({_arguments(function)})`\n")
    lines.append(_prose(thing.__doc__))
    if inspect.isclass(thing):
        bases = [titles[base] for base in thing.__mro__[1:] if base in titles]
        if bases:
            links = (f"[{name}](#{name.lower().replace('.', '')})" for name in bases)
            lines.append(f"It also has the members of {', '.join(links)}.\n")
        for name, member in members(thing).items():
            call = f"({_arguments(member)})" if inspect.isfunction(member) else ""
            text = _prose(member.__doc__ or inspect.getdoc(getattr(thing, name)))
            lines.append(f"- `{name}{call}`: {textwrap.indent(text, '  ').lstrip()}")
    return "\n".join(lines)


def _arguments(function: Any) -> str:
    """As the source has them, less `self`, private keywords and the annotations."""
    arguments = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0].args
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    return re.sub(r"^(self|cls)(, |$)|, _\w+=\w+", "", ast.unparse(arguments))


def _prose(docstring: str | None) -> str:
    """A NumPy-style docstring as Markdown: each entry of a section becomes an item of a list."""
    text, bodies = sections(docstring)
    parts = [text]
    for title, body in bodies.items():
        parts += [f"{title}:", _section(title, body.strip())]
    return "\n\n".join(parts) + "\n"


def _section(title: str, body: str) -> str:
    if title == "Examples":
        return f"```pycon\n{body}\n```"
    if title in ("References", "Notes"):
        return body
    items = []
    for entry in re.split(r"\n(?=\S)", body):
        name, *words = re.split(r" : |\n", entry)
        description = " ".join(word.strip() for word in words)
        items.append(f"- `{name}`: {description}" if description else f"- {name}")
    return "\n".join(items)


if __name__ == "__main__":
    PATH.write_text(reference(), "utf-8")
