"""A program written against a release keeps working. The pinned files are never regenerated."""

import argparse
import json
from pathlib import Path

import pytest

from tests.release.surface import breaks, describe, flags, surface


def test_nothing_that_was_released_is_broken():
    now, pins = surface(), sorted(Path(__file__).parent.glob("*.json"))
    assert pins
    assert [x for pin in pins for x in breaks(json.loads(pin.read_text()), now)] == []


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda y, lags=1, *, seed=None, **options: 0, None),
        (lambda y, lags=1, leads=0, seed=None, *, new=1, **others: 0, None),
        (lambda y=None, lags=1, *, seed=None, **options: 0, None),
        (lambda data, lags=1, *, seed=None, **options: 0, "y is gone"),
        (lambda y, leads=0, lags=1, *, seed=None, **options: 0, "positional"),
        (lambda y, *, lags=1, seed=None, **options: 0, "KEYWORD_ONLY"),
        (lambda y, lags=2, *, seed=None, **options: 0, "default of lags"),
        (lambda y, lags=1, *, seed, **options: 0, "default of seed"),
        (lambda y, lags=1, *, seed=None, new, **options: 0, "new and required"),
        (lambda y, lags=1, *, seed=None: 0, "options is gone"),
        ("no longer a method", "and is None"),
    ],
)
def test_a_changed_signature_is_judged(later, complaint):
    released = describe(lambda y, lags=1, *, seed=None, **options: 0)
    found = breaks({"f": released}, {"f": describe(later)})
    assert complaint in " ".join(found) if complaint else found == []


@pytest.mark.parametrize(
    ("name", "keywords", "is_break"),
    [
        ("--var", {"choices": ["a", "b", "c"]}, False),
        ("--var", {"choices": ["a"]}, True),
        ("--form", {"choices": ["a", "b"]}, True),
        ("--var", {"choices": ["a", "b"], "default": "b"}, True),
        ("--var", {"choices": ["a", "b"], "required": True}, True),
    ],
)
def test_a_changed_flag_is_judged(name, keywords, is_break):
    released, later = argparse.ArgumentParser("x"), argparse.ArgumentParser("x")
    released.add_argument("--var", choices=["a", "b"])
    later.add_argument(name, **keywords)
    assert bool(breaks(flags(released), flags(later))) == is_break
