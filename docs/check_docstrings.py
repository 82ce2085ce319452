"""List what public docstrings lack: `python -m docs.check_docstrings [module prefix ...]`."""

import inspect
import re
import sys
from collections.abc import Iterator
from typing import Any

from docs import build_api
from pmodels.core.model import Model


def gaps() -> list[str]:
    """One line for each gap, which starts with the module's name."""
    named, others = build_api.public()
    found = []
    for thing in named | others:
        place = f"{thing.__module__}.{thing.__name__}"
        function = build_api.entry_point(thing) if thing in named else None
        found += [f"{place}: {gap}" for gap in _gaps(thing.__doc__, function)]
        if inspect.isclass(thing):
            if thing in named and issubclass(thing, Model):
                absent = {"Examples", "References"} - set(build_api.sections(thing.__doc__)[1])
                found += [f"{place}: no {title}" for title in sorted(absent)]
            for name, member in build_api.members(thing).items():
                text = member.__doc__ or inspect.getdoc(getattr(thing, name))
                function = member if inspect.isfunction(member) else None
                found += [f"{place}.{name}: {gap}" for gap in _gaps(text, function)]
    return found


def _gaps(docstring: str | None, function: Any) -> Iterator[str]:
    text, sections = build_api.sections(docstring)
    if not text:
        yield "no docstring"
    if function is None:
        return
    signature = inspect.signature(function)
    headings = re.findall(r"^\S[^:\n]*", sections.get("Parameters", ""), re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(headings)))
    arguments = [x for x in signature.parameters if x not in ("self", "cls") and x[0] != "_"]
    if missing := [x for x in arguments if x not in described]:
        yield f"Parameters lacks {', '.join(missing)}"
    if signature.return_annotation not in (None, "None") and "Returns" not in sections:
        yield "no Returns"


if __name__ == "__main__":
    print(*(x for x in gaps() if x.startswith(tuple(sys.argv[1:]) or "")), sep="\n")
