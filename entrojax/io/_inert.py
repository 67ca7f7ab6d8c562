"""Users' text made to show and not act, in a terminal, a figure or a spreadsheet."""

import re

# Control characters move the cursor and start ANSI sequences. The rest break a line, reverse the
# direction of what follows, or cannot be encoded, like the stray bytes of a file's name.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
# A spreadsheet runs such text, in quotes or not, unless an apostrophe comes first. Text that only
# looks guarded is guarded too, so that taking one apostrophe off always gives the original.
_LIKE_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_SIGNED_NUMBER = re.compile(r"[+-](?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?%?", re.ASCII)


def printable(text: str) -> str:
    """One line, in which whatever would act instead of show is spelt as in a Python string."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def inert_cell(text: str) -> str:
    """A cell of a CSV file that a spreadsheet will not run."""
    return f"'{text}" if _LIKE_FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def original_cell(text: str) -> str:
    """A cell of a CSV file, without the apostrophe that kept it from being a formula."""
    return text[1:] if text.startswith("'") and _LIKE_FORMULA.match(text) else text
