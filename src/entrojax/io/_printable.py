"""Users' text made fit to show, in a terminal or a figure."""

import re

# Control characters move the cursor and start ANSI sequences. The rest break a line, reverse the
# direction of what follows, or cannot be encoded, like the stray bytes of a file's name.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """One line, in which whatever would act instead of show is spelt as in a Python string."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)
