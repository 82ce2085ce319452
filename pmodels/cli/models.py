"""The model that each subcommand fits."""

from argparse import Namespace
from typing import Any

import pandas as pd

import pmodels
from pmodels.cli.data import flag, given, pick
from pmodels.core.errors import InputError
from pmodels.core.model import Model


def build_model(args: Namespace, frame: pd.DataFrame, notes: list[str]) -> Model:
    """The model of `args.command`. `notes` receives the choices that are made for the user."""
    fixed = {"fixed": dict(args.fixed or ())}
    if args.command == "trend":
        return _trend(args, frame, fixed)
    if args.command == "bubbles":
        return _bubbles(args, frame, fixed, notes)
    y, X = (
        frame.iloc[:, 0],
        frame.iloc[:, 1 : 1 if args.command == "score" and not args.x else None],
    )
    notes.append(f"The response is {y.name}; the regressors are: {', '.join(X.columns) or 'none'}.")
    if args.command == "score":
        own: dict[str, Any] = fixed | given(args, "varying", "scaling", "regressors", "unit_root")
        return pmodels.ScoreDriven(y, args.law, X=X, **own)
    options: dict[str, Any] = fixed | {"intercept": args.intercept}
    options |= given(args, "lags", "innovations", "volatility")
    if args.command == "stochastic":
        random = pick(["const", *X.columns], args.random) if args.random else list(X.columns)
        orders = dict.fromkeys(random, 1 if args.order is None else args.order)
        orders |= dict.fromkeys(pick(["const", *X.columns], args.walk or []), "walk")
        return pmodels.StochasticRegression(y, X, orders, **options, **given(args, "errors"))
    if args.command == "varying":
        options |= given(args, "kernel", "one_sided")
        return pmodels.TimeVaryingRegression(y, X, _bandwidth(args.bandwidth), **options)
    return pmodels.RobustRegression(y, X, **options, **given(args, "x_lags"))


def _trend(args: Namespace, frame: pd.DataFrame, fixed: dict[str, Any]) -> Model:
    shared = fixed | given(args, "first_stage", "burn")
    names = "update", "lags", "var", "common_lags", "alpha", "innovations", "volatility", "initial"
    own = given(args, *names, "drift", "trends")
    if not args.state_space:
        return (pmodels.CommonTrend.auto if args.auto else pmodels.CommonTrend)(
            frame, **shared, **own
        )
    if refused := [*own, *["auto"] * bool(args.auto)]:
        raise InputError(f"--state-space does not take {flag(refused[0])}.")
    return pmodels.StateSpaceTrend(frame, **shared)


def _bubbles(
    args: Namespace, frame: pd.DataFrame, fixed: dict[str, Any], notes: list[str]
) -> Model:
    stated, search = given(args, "lags", "leads"), given(args, "max_order", "rule")
    if stated and search:
        raise InputError(
            f"{flag(next(iter(search)))} is for a search, so leave out --lags and --leads."
        )
    order = (stated.get("lags", 1), stated.get("leads", 1)) if stated else None
    if args.y is None and frame.shape[1] > 1:
        trends = 0 if args.stationary else None
        options: dict[str, Any] = fixed | search | {"order": order, "trends": trends}
        options |= given(args, "loading_lags")
        return pmodels.BubbleFactorModel(frame, args.factors, **options)
    if unused := given(args, "factors", "loading_lags"):
        raise InputError(f"{flag(next(iter(unused)))} needs several series.")
    y, exog = frame.iloc[:, 0], frame.iloc[:, 1:] if frame.shape[1] > 1 else None
    if order is None:
        choice = pmodels.bubbles.select_order(y, exog=exog, trend=not args.stationary, **search)
        order = choice.order
        notes.append(f"The search chose {choice.lags} lag(s) and {choice.leads} lead(s).")
        if found := choice.direction:
            notes.append(f"Evidence for leads: {found.strength}. {found.verdict}")
            if found.suits == "logs" and not args.log:
                notes.append("Logs suit this series better than levels: try --log.")
    return (pmodels.MAR if args.stationary else pmodels.MARST)(y, order[0], order[1], exog, **fixed)


def _bandwidth(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
