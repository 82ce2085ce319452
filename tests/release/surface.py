"""The public surface as plain data, and the changes to it that would break a program.

`python -m tests.release.surface > tests/release/COMMIT.json` pins a release. Results are listed
under the call that gives them, because the names of their classes are not public.
"""

import argparse
import inspect
import json
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np

import pmodels
import qml
from pmodels.cli.parser import build_parser

SAVED = Path(__file__).parent.parent / "core" / "format_1"
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_REQUIRED = "required"


def surface():
    """Every public name, member and flag, by the path on which a user reaches it."""
    found = {}
    subpackages = [x for x in pmodels.__all__ if inspect.ismodule(getattr(pmodels, x))]
    others = ("montecarlo", "reading")
    for module in (qml, pmodels, *(import_module(f"pmodels.{x}") for x in (*subpackages, *others))):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = describe(thing)
            if inspect.isclass(thing) and issubclass(thing, Exception):
                found |= {f"{path} is a {base.__name__}": None for base in thing.__mro__[1:]}
            elif inspect.isclass(thing) and module in (qml, pmodels):
                found |= members(path, thing)
    found["pmodels.__version__"] = describe(pmodels.__version__)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)
        for path, result in _results():
            found |= members(path, result)
    return found | flags(build_parser())


def members(path, thing):
    """Looked up statically, so that no property runs."""
    names = [x for x in dir(thing) if x[0] != "_" or x in ("__getitem__", "_repr_html_")]
    found = {}
    for name in names:
        member = inspect.getattr_static(thing, name)
        member = getattr(member, "__func__", member)
        found[f"{path}.{name}"] = describe(member) if inspect.isfunction(member) else None
    return found


def describe(thing):
    """A callable's arguments, each as "name KIND default". None for anything else."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return None
    return [
        f"{p.name} {p.kind.name} {_REQUIRED if p.default is p.empty else _shown(p.default)}"
        for p in inspect.signature(thing).parameters.values()
        if p.name not in ("self", "cls") and p.name[0] != "_"
    ]


def flags(parser):
    """What each flag of each subcommand takes and sets, and which ones a call needs."""
    found, needed = {}, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                found |= flags(command)
            continue
        names = action.option_strings or [action.metavar]
        needed += names[:1] * action.required
        for path in (f"$ {parser.prog} {name}" for name in names):
            found[path] = repr((action.nargs, action.const, action.default))
            found |= {f"{path} {choice}": None for choice in action.choices or ()}
    return found | {f"$ {parser.prog} needs": " ".join(needed)}


def breaks(old, new):
    """A sentence for each way in which a program written against `old` could fail on `new`."""
    found = []
    for path, before in old.items():
        if path not in new:
            found.append(f"{path} is gone")
        elif isinstance(before, list) and isinstance(new[path], list):
            found += [f"{path}: {x}" for x in _argument_breaks(before, new[path])]
        elif before != new[path]:
            found.append(f"{path} was {before} and is {new[path]}")
    return found


def _argument_breaks(before, after):
    old, new = ([tuple(x.split(" ", 2)) for x in each] for each in (before, after))
    places = [[name for name, kind, _ in each if kind in _POSITIONAL] for each in (old, new)]
    if places[0] != places[1][: len(places[0])]:
        yield f"the positional arguments were {places[0]} and are {places[1]}"
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        if kind.startswith("VAR"):
            if kind not in (x for x, _ in now.values()):
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif now[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} has become {now[name][0]}"
        elif default not in (_REQUIRED, now[name][1]):
            yield f"the default of {name} was {default} and is {now[name][1]}"
    known = {name for name, _, _ in old}
    for name, (kind, default) in now.items():
        if name not in known and default == _REQUIRED and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def _shown(default):
    return getattr(default, "__name__", None) or repr(default)


def _results():
    """One object of each kind that the library returns. Saved files spare most of the fitting."""
    saved = {x.stem.rpartition("_")[0]: pmodels.load(x) for x in sorted(SAVED.glob("*.nc"))}
    for name, result in saved.items():
        yield name, result
        yield f"{name}.model", result.model
    trend, post, bubble = saved["trend_qml"], saved["trend_posterior"], saved["mar_qml"]
    stochastic, robust = saved["stochastic_qml"], saved["robust_qml"]
    y = bubble.model.y
    noise = np.random.default_rng(0).standard_normal(60)
    mean = pmodels.RobustRegression(noise)
    yield "summary()", trend.summary()
    yield "wald_test()", trend.wald_test({trend.std_err.idxmax(): 0})
    yield "cusq()", robust.cusq()
    yield "autocorrelation()", robust.autocorrelation()
    yield "invertibility()", trend.invertibility()
    yield "forecast()", trend.forecast(1, draws=5)
    yield "diagnose()", post.diagnose()
    yield "ppc()", post.ppc(draws=2)
    yield "prior_predictive()", mean.prior_predictive(2)
    yield "compare()", pmodels.compare(trend)
    yield "backtest()", pmodels.backtest(mean, start=58, draws=5, progress=False)
    yield "monte_carlo()", pmodels.monte_carlo(lambda rng: 0.0, 2, progress=False)
    yield "Prior()", pmodels.Prior("Normal", sigma=1)
    yield "paths()", stochastic.paths()
    yield "randomness_test()", stochastic.model.randomness_test()
    yield "MAR forecast()", pmodels.MAR(y).qml().forecast(1, draws=5)
    yield "factor forecast()", saved["factors_qml"].forecast(1, draws=5)
    yield "bubble_warning()", pmodels.MAR(y, 1, 0).qml().bubble_warning()
    yield "extreme_clustering()", bubble.extreme_clustering()
    yield "brier_test()", pmodels.MAR(y, 1, 0).brier_test(y.index[-10])
    yield "select_order()", pmodels.bubbles.select_order(y, 1)
    yield "gcov()", pmodels.bubbles.gcov(y)


if __name__ == "__main__":
    lines = (f"{json.dumps(path)}: {json.dumps(x)}" for path, x in sorted(surface().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
