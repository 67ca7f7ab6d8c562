"""How a result prints, in a terminal and in a notebook. Users' text can act on neither."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from entrojax._errors import listing
from entrojax.io._inert import printable

UNRELIABLE = 0.25  # Sampling error over the price of the side out of the money.


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Report:
    diagnosis: dict[str, str]
    notes: tuple[str, ...]

    def _shown(self) -> list[pd.DataFrame]:
        """By default the first table."""
        return [each for each in vars(self).values() if isinstance(each, pd.DataFrame)][:1]

    def _lines(self) -> list[str]:
        topics = self.diagnosis.items()
        lines = [f"{topic}: {line}" for topic, words in topics for line in words.split("\n")]
        return [*map(printable, lines + [f"Note: {note}" for note in self.notes])]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *map(repr, self._shown())])

    def _repr_html_(self) -> str:
        words = "<br>".join(map(escape, self._lines()))
        tables = (table.to_html(max_rows=30, max_cols=20, border=0) for table in self._shown())
        return f"<p>{words}</p>{''.join(tables)}"


def named_notes(names: np.ndarray, cases: dict[str, np.ndarray]) -> list[str]:
    """Each sentence that holds for any of the `names`, with those in place of its braces."""
    return [
        words.format(listing(list(names[which]))) for words, which in cases.items() if which.any()
    ]
