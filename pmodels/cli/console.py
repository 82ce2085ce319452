"""Text for the terminal. Results go to standard output, and all else to standard error."""

import re
import sys
from typing import TextIO

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_SPELLINGS = {
    "dayfirst=True": "--day-first",
    "dayfirst=False": "--month-first",
    "sentinels=False": "--no-sentinels",
    "parameter_uncertainty=True": "--parameter-uncertainty",
    "date=False": "--no-dates",
    "intercept=False": "--no-intercept",
    'calibrated(cov_type="hac")': "--calibrate --cov-type hac",
    "calibrated()": "--calibrate",
    "pool=True": "--pool",
    "Use MAR,": "Use --stationary,",
    "See direction()": "See the test of direction",
    "set them to NaN": "leave their cells empty",
    "fixed_or_random()": "--which-random",
    "more hac_lags": "more --hac-lags",
    "no hac_lags": "no --hac-lags",
    "pass X=": "pass --future",
    "pass exog=": "pass --future",
    "fill the gap or shorten the sample": "use --drop-missing, --resample, --start or --end",
    "CommonTrend.auto(y)": "--auto",
    "CommonTrend(drift=True)": "--drift",
    "qml(joint=True) or sample()": "--first-stage joint or --bayes",
    "set it to NaN": "leave its cell empty",
    "see model.selection": "see selection.csv, which --out writes",
    "Raise target_accept": "Raise --target-accept",
    "Use sample()": "Use --bayes",
    "to stochastic=": "to --random",
    "of stochastic=": "of --random",
}
_CALLS = {
    r'qml\(cov_type="(\w+)"\)': r"--cov-type \1",
    r'cov_type="(\w+)"': r"--cov-type \1",
    r'stochastic=\{"([^"]+)": "walk"\}': r'--walk "\1"',
    r'fixed=\{"(\w+)": ([-\d.]+)\}': r"--fixed \1=\2",
}
_KEYWORDS = re.compile(
    r"(?<= )(sheet|columns|date|date_format|decimal|missing|header|separator|encoding|resample|"
    r"table|by|dates|method|rule|errors|fixed|cov_type|hac_lags|"
    r"(?:loading_lags|bandwidth|lags|var|common_lags|alpha|innovations|volatility|law|varying|ess)"
    r"(?![^()]*\)))"  # but not in a model's repr
    r"=(?=([\"'\w])?)"
)


def as_options(message: str) -> str:
    """A message of the library, with its keywords spelt as the command's options."""
    for keyword, option in _SPELLINGS.items():
        message = message.replace(keyword, option)
    for call, option in _CALLS.items():
        message = re.sub(call, option, message)
    return _KEYWORDS.sub(lambda m: f"--{m[1].replace('_', '-')}{' ' if m[2] else ''}", message)


def show(text: str) -> None:
    """Print a result."""
    _write(text, sys.stdout)


def tell(message: str) -> None:
    """Print progress, a note or an error, on one line."""
    _write(as_options(" ".join(message.splitlines())), sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    """Names come from files, so they may hold escape codes, or letters that the terminal lacks."""
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub("?", text).encode(encoding, "backslashreplace").decode(encoding)
    print(text, file=stream, flush=True)
