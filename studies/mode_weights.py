"""The weights of the modes in real posteriors, against plain importance sampling.

The check uses none of the sampler's shares of the space, nor its bridge. It proposes from a
Student-t law about each mode, and weighs each proposal by the model's own graph.
"""

import argparse
import warnings

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

import pmodels
from studies.common import markdown_table, with_error
from studies.posteriors import FITS


def compare(name: str, proposals: int, seed: int) -> list[list[object]]:
    """For each mode, the sampler's weight and that of the proposals which are nearest to it."""
    model, rng = FITS[name](), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pmodels.EstimationWarning)
        post = model.sample(seed=seed, cores=1, progress=False)
    graph, modes = model._problem().graph(), post.diagnose().modes
    x = np.array([graph.unconstrain(values) for values in post._draws(len(post.draws))])
    groups = [x[post._chains.mode.ravel() == k] for k in modes.index]
    laws = [stats.multivariate_t(g.mean(axis=0), 1.3 * np.cov(g.T), df=4, seed=rng) for g in groups]
    points = np.vstack([law.rvs(proposals // len(laws)) for law in laws])
    logs = np.array([law.logpdf(points) for law in laws])
    posterior = graph.objective("posterior")
    weights = softmax([*map(posterior.value, points)] - logsumexp(logs, axis=0))
    rows = []
    for k, mode in modes.iterrows():
        own = logs.argmax(axis=0) == k
        share = weights[own].sum()
        checked = with_error((share, np.linalg.norm(weights * (own - share))))
        rows.append([name, k, with_error((mode["weight"], mode["weight_error"])), checked])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["gold", "nickel"], metavar="NAME")
    parser.add_argument("--proposals", type=int, default=60_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rows = [x for name in options.names for x in compare(name, options.proposals, options.seed)]
    print(markdown_table(["fit", "mode", "the sampler", "importance sampling"], rows))


if __name__ == "__main__":
    main()
