"""Chains of WALNUTS, which divide a step where it would diverge, and can go on from any draws."""

from __future__ import annotations

import ctypes
import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pmodels.core.inference.chains import DEEPEST_TREE, Columns, joined
from pmodels.core.inference.modes import Mode
from pmodels.core.inference.orbits import STATISTICS, run_chain
from pmodels.core.inference.settings import SamplerSettings
from qml.nutpie_model import compiled_density, python_density
from qml.objective import Objective

_C_DENSITY = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)
_TYPES = {"diverging": bool, "n_steps": np.uint64, "tree_depth": np.uint64}
_ROUNDS, _ROUND_DRAWS = 5, 48  # to tune the step, over all chains
_CAUTION = 0.75  # with a longer step, orbits end early wherever it must be divided
_BATCH = 100  # draws between chances to interrupt


class Walnuts:
    """Chains in the coordinates z of `mode`, which start at the rows of `places`, given as u.

    A trajectory has under 2^depth steps, each of which may be divided.
    """

    def __init__(
        self,
        objective: Objective,
        mode: Mode,
        places: np.ndarray,
        settings: SamplerSettings,
        rng: np.random.Generator,
        depth: int = DEEPEST_TREE,
    ) -> None:
        self._mode, self._settings, self._rng, self._depth = mode, settings, rng, depth
        self._z = np.linalg.solve(mode.basis, (places - mode.centre).T).T.copy()
        self._step, self._errors = len(mode.centre) ** -0.25, list[Exception]()
        frame = objective.evaluate, mode.centre, mode.basis
        self._callback = compiled_density(*frame, settings.threads)
        if self._callback:
            self._density = _C_DENSITY(self._callback.density)
            self._table = self._callback.table.ctypes.data
        else:
            self._logp = python_density(*frame)
            self._density, self._table = _C_DENSITY(self._call_python), 0

    def tune(self) -> float:
        """Find a step that meets `target_accept`. It returns the gradients that a chain spent."""
        spent = 0.0
        for turn in range(_ROUNDS):
            run = self._batch(math.ceil(_ROUND_DRAWS / len(self._z)))
            self._correct_step(run, 1 / max(turn - 1, 1))  # later rounds only refine it
            spent += run["n_steps"].sum(axis=1).mean()
        return spent

    def draw(self, draws: int, progress: bool = False) -> Columns:
        """So many more draws "u" of each chain, with the statistics. An interrupt leaves fewer."""
        batches, is_watched = [], sys.stderr.isatty() or "ipykernel" in sys.modules
        try:
            for done in range(0, draws, _BATCH):
                batches.append(self._batch(min(_BATCH, draws - done)))
                if progress and is_watched:
                    count = f"{min(done + _BATCH, draws)} of {draws} draws in each chain"
                    print(count, end="\r" if done + _BATCH < draws else "\n", file=sys.stderr)
        except KeyboardInterrupt:
            if not batches:
                raise
        run = joined(batches)
        self._correct_step(run)  # for the next call: a long run has seen tails that tuning did not
        return run

    def _correct_step(self, run: Columns, trust: float = 1.0) -> None:
        """The chance of rejection goes as the square of the step."""
        wanted = _CAUTION * (1 - self._settings.target_accept)
        rejected = max(1 - run["acceptance_rate"].mean(), 1e-6)
        self._step *= np.clip(wanted / rejected, 0.1, 4) ** (trust / 2)

    def _batch(self, draws: int) -> Columns:
        chains, size = self._z.shape
        z, found = np.zeros((chains, draws, size)), np.zeros((chains, draws, len(STATISTICS)))
        seeds = self._rng.integers(2**31, size=chains).tolist()

        def run(i: int) -> None:
            options = float(self._step), self._depth, seeds[i]
            run_chain(self._density, self._table, self._z[i], *options, z[i], found[i])

        # Even one chain has a thread: an interrupt inside a callback would be swallowed.
        with ThreadPoolExecutor(self._settings.threads) as pool:
            list(pool.map(run, range(chains)))
        if self._errors:
            raise self._errors[0]
        self._z = z[:, -1].copy()
        columns = {x: found[..., i].astype(_TYPES.get(x, float)) for i, x in enumerate(STATISTICS)}
        return {"u": self._mode.centre + z @ self._mode.basis.T} | columns

    def _call_python(self, size: int, z: int, *_: int) -> int:
        """The position, the momentum, the gradient and the value lie in a row."""
        state = np.frombuffer((ctypes.c_double * (3 * size + 1)).from_address(z))
        try:
            state[-1], state[2 * size : -1] = self._logp(state[:size])
        except Exception as error:  # it cannot pass through machine code
            self._errors.append(error)
            return 1
        return int(not np.isfinite(state[2 * size :]).all())
