"""Simulation studies: many replications of one experiment, each with its own random stream."""

import dataclasses
import functools
import hashlib
import json
import os
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmodels.core.errors import InputError, check_count, warn
from pmodels.core.limits import check_size
from pmodels.core.model import Model
from pmodels.core.parallel import Outcome, check_jobs, completed_tasks, describe_outcomes
from qml.display import Exported, Summary
from qml.familiar import familiar

__all__ = ["MonteCarloResult", "monte_carlo"]

_Figures = dict[str, Any]  # a float, or nested lists of floats, by name
_FORMAT = "pmodels.monte_carlo 1"
_PLAIN = (bool, int, float, str, bytes, type(None), np.generic)


class MonteCarloResult(Exported):
    """Every replication of a study, the failed ones included.

    Attributes
    ----------
    values
        One row for each replication, all NaN where it failed. An array called `a` takes the
        columns `a[0]`, `a[1]`, ...; `result["a"]` gives it back in its own shape.
    failures, warnings
        Messages, indexed by replication.
    seed
        The seed that repeats the study.
    """

    def __init__(self, outcomes: Sequence[Outcome[_Figures]], seed: int) -> None:
        self.seed = seed
        self.replications = len(outcomes)
        self._arrays = _stacked([outcome.value or {} for outcome in outcomes])
        self._sentences = _described(outcomes)
        numbered = list(enumerate(outcomes))
        self.failures = _messages([(i, each.error) for i, each in numbered if each.failed])
        self.warnings = _messages([(i, text) for i, each in numbered for text in each.warnings])
        columns = {
            f"{name}{list(cell) if cell else ''}": array[(slice(None), *cell)]
            for name, array in self._arrays.items()
            for cell in np.ndindex(array.shape[1:])
        }
        self.values = pd.DataFrame(columns, pd.RangeIndex(len(outcomes), name="replication"))

    def __getitem__(self, name: str) -> np.ndarray:
        """One figure, with replications along the first axis."""
        return self._arrays[name].copy()

    def summary(self) -> pd.DataFrame:
        """The figures, averaged over the replications that gave them.

        Returns
        -------
        DataFrame
            By figure: `mean`, its Monte Carlo error `mc_error` = sd / sqrt(count), `sd`, `count`.
        """
        values = self.values
        return pd.DataFrame(
            {
                "mean": values.mean(),
                "mc_error": values.sem(),
                "sd": values.std(),
                "count": values.count(),
            }
        )

    def __repr__(self) -> str:
        table = self.summary().to_string(max_rows=40)
        return "\n".join([self._title(), table, *self._sentences])

    def _exported(self) -> Summary:
        return Summary(self._title(), {}, self.summary(), warnings=self._sentences)

    def _title(self) -> str:
        return f"{self.replications} replications, {len(self.failures)} failed (seed {self.seed})"


@familiar
def monte_carlo(
    replicate: Callable[[np.random.Generator], object],
    replications: int,
    *,
    seed: int | None = None,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | str = True,
) -> MonteCarloResult:
    """Call `replicate(rng)` many times and collect the figures that it returns.

    Replication i draws from `default_rng(SeedSequence(seed, spawn_key=(i,)))`, so the results
    depend neither on the number of workers nor on interruptions.

    Parameters
    ----------
    replicate
        Takes a NumPy Generator. It returns a dict or Series of numbers or arrays by name, or one
        number or array, which is named "value". If it raises, the replication counts as failed.
    replications
        How many times to call it.
    seed
        Repeats the study. Without it one is drawn, and stands in the result.
    n_jobs
        Worker processes, -1 for all cores. Inside `joblib.parallel_config(backend="dask")` the
        study runs on that cluster.
    checkpoint
        A file of JSON lines that receives each replication as it ends. A later call with the same
        file runs only those that are missing.
    progress
        Whether to show progress on standard error, or the label to show it under.

    Returns
    -------
    MonteCarloResult
    """
    if not callable(replicate):
        raise InputError(f"replicate must be a function of a random generator; got {replicate!r}.")
    replications = check_size("replications", replications, "replications", 1)
    seed = None if seed is None else check_count("seed", seed)
    check_jobs(n_jobs)
    log = None if checkpoint is None else _Checkpoint(Path(checkpoint), replicate, seed)
    seed = log.seed if log else _fresh_unless_given(seed)
    outcomes = log.outcomes if log else {}

    pending = [number for number in range(replications) if number not in outcomes]
    label = progress if isinstance(progress, str) else "Replications" if progress else None
    run = functools.partial(_replicate, replicate, seed)
    for position, outcome in completed_tasks(run, pending, n_jobs=n_jobs, progress=label):
        outcomes[pending[position]] = outcome
        if log:
            log.append(pending[position], outcome)

    ordered = [outcomes[number] for number in range(replications)]
    result = MonteCarloResult(ordered, seed)
    if len(result.failures):
        warn(_described(ordered)[0])
    return result


def _described(outcomes: Sequence[Outcome[_Figures]]) -> list[str]:
    return describe_outcomes(outcomes, range(len(outcomes)), "replications")


def _fresh_unless_given(seed: int | None) -> int:
    return int(np.random.default_rng().integers(2**63)) if seed is None else seed


def _replicate(
    replicate: Callable[[np.random.Generator], object], seed: int, number: int
) -> _Figures:
    figures = replicate(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))))
    named = figures.items() if isinstance(figures, Mapping | pd.Series) else [("value", figures)]
    plain = {}
    for name, figure in named:
        array = np.asarray(figure)
        if array.dtype.kind not in "biuf":
            raise InputError(f"A replication must return numbers; {name!r} is {figure!r}.")
        plain[str(name)] = array.astype(float).tolist()
    return plain


def _stacked(records: Sequence[_Figures]) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for number, record in enumerate(records):
        for name, figure in record.items():
            shape = np.shape(figure)
            if name not in arrays:
                arrays[name] = np.full((len(records), *shape), np.nan)
            if shape != arrays[name].shape[1:]:
                raise InputError(
                    f"{name!r} has shape {shape} in replication {number} and "
                    f"{arrays[name].shape[1:]} before it. Return one shape, padded with NaN."
                )
            arrays[name][number] = figure
    return arrays


def _messages(pairs: list[tuple[int, str | None]]) -> pd.Series:
    index = pd.Index([number for number, _ in pairs], dtype=int, name="replication")
    return pd.Series([text for _, text in pairs], index, dtype=object)


class _Checkpoint:
    """A header line, then one line for each finished replication. It holds data and no code."""

    def __init__(self, path: Path, replicate: Callable[..., object], seed: int | None) -> None:
        self.path = path
        self.outcomes: dict[int, Outcome[_Figures]] = {}
        study = hashlib.sha256(repr(_identity(replicate)).encode()).hexdigest()
        if path.is_dir():
            raise InputError(f"checkpoint must name a file; {path} is a folder.")
        if path.exists() and path.stat().st_size:
            self._resume(study, seed)
        else:
            self.seed = _fresh_unless_given(seed)
            path.parent.mkdir(parents=True, exist_ok=True)
            self._write({"format": _FORMAT, "seed": self.seed, "study": study})

    def append(self, number: int, outcome: Outcome[_Figures]) -> None:
        self._write({"replication": number, **vars(outcome)})

    def _write(self, record: dict[str, object]) -> None:
        with self.path.open("ab") as file:
            file.write(json.dumps(record).encode() + b"\n")

    def _resume(self, study: str, seed: int | None) -> None:
        *lines, torn = self.path.read_bytes().split(b"\n")
        remedy = "Name another file, or delete this one to start afresh."
        try:
            header, *records = map(json.loads, lines)
            self.seed, same_study = int(header["seed"]), header["study"] == study
            for record in records:
                outcome = Outcome(record["value"], record["error"], tuple(record["warnings"]))
                self.outcomes[record["replication"]] = outcome
            readable = header["format"] == _FORMAT
        except (ValueError, KeyError, TypeError):
            readable = False
        if not readable:
            raise InputError(f"{self.path} is damaged or is not a checkpoint. {remedy}")
        if seed not in (None, self.seed):
            raise InputError(f"{self.path} was written with seed {self.seed}, not {seed}. {remedy}")
        if not same_study:
            raise InputError(
                f"{self.path} belongs to another function, or to other settings of it. {remedy}"
            )
        # A kill can leave half a line. That replication runs again.
        os.truncate(self.path, self.path.stat().st_size - len(torn))


def _identity(thing: object, depth: int = 8) -> object:
    """What tells one study from another: a function's own code and the settings that it carries."""
    if isinstance(thing, _PLAIN):
        return thing
    if isinstance(thing, pd.Series | pd.DataFrame):
        return thing.to_csv()
    if isinstance(thing, np.ndarray) and thing.dtype.kind != "O":
        return thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()
    parts: Sequence[object] = ()
    if isinstance(thing, list | tuple):
        parts = thing
    elif isinstance(thing, Mapping):
        parts = list(thing.items())
    elif isinstance(thing, functools.partial):
        parts = thing.func, thing.args, thing.keywords
    elif isinstance(thing, types.MethodType):
        parts = thing.__func__, thing.__self__
    elif isinstance(thing, types.CodeType):
        parts = thing.co_code, thing.co_names, thing.co_consts
    elif isinstance(thing, types.FunctionType):
        used = [thing.__globals__.get(name) for name in thing.__code__.co_names]
        settings = [value for value in used if _is_setting(value)]
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        parts = thing.__code__, thing.__defaults__, thing.__kwdefaults__, closure, settings
    elif isinstance(thing, Model):
        parts = [thing._specification.arguments]
    elif dataclasses.is_dataclass(thing) and not isinstance(thing, type):
        parts = [getattr(thing, field.name) for field in dataclasses.fields(thing)]
    name = getattr(thing, "__name__", type(thing).__name__)
    return name, [_identity(part, depth - 1) for part in parts if depth]


def _is_setting(value: object) -> bool:
    """Whether a global variable is a model, data or parameters, and not a tool or a cache."""
    if isinstance(value, dict):
        return bool(value) and all(isinstance(each, _PLAIN) for each in value.values())
    return isinstance(value, (*_PLAIN, tuple, np.ndarray, pd.Series, pd.DataFrame, Model))
