"""Any text as LaTeX that prints it, with no package."""

# ruff: noqa: RUF001, SIM905

import math
import re
import unicodedata
from itertools import groupby

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
).split()
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_MATH = {
    **{chr(0x3B1 + i): name for i, name in enumerate(_GREEK)},
    **{
        chr(0x391 + i): name.removeprefix("var").title() for i, name in enumerate(_GREEK) if i != 17
    },
    **{"ϵ": "epsilon", "ϕ": "phi", "ϑ": "vartheta", "µ": "mu", "∆": "Delta", "ℓ": "ell"},
    **{"×": "times", "±": "pm", "·": "cdot", "÷": "div", "∞": "infty", "√": "surd", "∑": "Sigma"},
    **{"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "→": "to", "←": "gets", "∂": "partial"},
}
_WORDS = {
    **{"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "|": "textbar"},
    **{"<": "textless", ">": "textgreater", "…": "dots", "†": "dag", "‡": "ddag", "§": "S"},
    **{"€": "texteuro", "£": "pounds", "¥": "textyen", "¢": "textcent", "°": "textdegree"},
    **{"‰": "textperthousand", "©": "copyright", "®": "textregistered", "•": "textbullet"},
    **{"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l"},
    **{"Ł": "L", "ı": "i", "–": "textendash", "—": "textemdash", "¿": "textquestiondown"},
}
_KNOWN = {
    **{char: f"$\\{name}$" for char, name in _MATH.items()},
    **{char: f"\\{name}{{}}" for char, name in _WORDS.items()},
    **{char: f"\\{char}" for char in "_%&#${}"},
    **{char: f"$^{i}$" for i, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{"−": "$-$", "⁻": "$^-$", "‘": "{`}", "’": "'", "“": "{``}", "”": "''", '"': "''", "`": "'"},
    **_LIKE_LATIN,
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_MATH_ACCENTS = {"\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
_LETTER = re.compile(r".[\u0300-\u036f]*")
_WIDE = re.compile(r"[A-Zmw%&#<>=+-]|[^ -~]")
_NARROW = re.compile(r"[ .,:\[\]il]")
_POWER = re.compile(r"(?<![\w.])(\d+\.?\d*)e([-+]\d+)(?!\w)")
_SIGN = re.compile(r"(?<![^\s(\[=,<>])-(?=\.?\d|inf\b)")
_OPENING = re.compile(r"""(?<![^\s(\[{=])["'`](?=\S)""")


def escape(text: str) -> str:
    """On one line, with true minus signs, powers of ten and quotation marks."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    text = _OPENING.sub(lambda match: "“" if match[0] == '"' else "‘", _SIGN.sub("−", text))
    pieces = _POWER.split(text)  # text, mantissa, exponent, text, ...
    for i in range(1, len(pieces), 3):
        pieces[i : i + 2] = f"${pieces[i]}{{\\times}}", f"10^{{{int(pieces[i + 1])}}}$"
    pieces[::3] = map(_letters, pieces[::3])
    return re.sub("-(?=-)", "-{}", "".join(pieces))


def unprintable(text: str) -> list[str]:
    """The letters in it that pdfLaTeX lacks."""
    letters = _LETTER.findall(unicodedata.normalize("NFC", " ".join(text.split())))
    return [letter for letter in dict.fromkeys(letters) if _letter(letter) is None]


def printed_length(text: str) -> int:
    """Roughly, in the widths of a digit."""
    for letter in unprintable(text):
        text = text.replace(letter, _stand_in(letter))
    return math.ceil(len(text) + (len(_WIDE.findall(text)) - len(_NARROW.findall(text))) / 2)


def _letters(text: str) -> str:
    parts = []
    for is_known, run in groupby(_LETTER.findall(text), lambda x: _letter(x) is not None):
        letters = list(run)
        if is_known:
            parts += [_letter(letter) or "" for letter in letters]
        else:  # only the engines that read Unicode have \Umathchar
            others = r"\allowbreak{}".join(map(_stand_in, letters))
            parts.append(rf"\ifdefined\Umathchar{{}}{''.join(letters)}\else{{}}{others}\fi{{}}")
    return "".join(parts)


def _letter(letter: str) -> str | None:
    """One character with its accents, or None if the basic fonts have no such thing."""
    if letter in _KNOWN:
        return _KNOWN[letter]
    if unicodedata.category(letter[0]) in ("Cc", "Cf"):
        return ""
    if letter.isascii():
        return letter
    if (plain := unicodedata.normalize("NFKC", letter)) != letter:
        is_low = unicodedata.decomposition(letter[0]).startswith("<sub>")
        if unprintable(plain):
            return None
        return rf"\textsubscript{{{_letters(plain)}}}" if is_low else _letters(plain)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base in _MATH and base not in _LIKE_LATIN and len(marks) == 1 and marks[0] in _MATH_ACCENTS:
        return f"$\\{_MATH_ACCENTS[marks[0]]}{{\\{_MATH[base]}}}$"
    base = _LIKE_LATIN.get(base, base)
    if not (base.isascii() and base.isalpha() and marks and set(marks) <= set(_ACCENTS)):
        return None
    for mark in marks:
        base = f"\\{_ACCENTS[mark]}{{{base}}}"
    return base


def _stand_in(letter: str) -> str:
    base = unicodedata.normalize("NFD", letter)[0]
    return base if base.isascii() and base.isalnum() else f"[U+{ord(letter[0]):04X}]"
