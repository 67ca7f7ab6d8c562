"""How a result prints, in a terminal and in a notebook. Users' text can act on neither."""

from html import escape

import pandas as pd

from entrojax.io._inert import printable


class Report:
    diagnosis: dict[str, str]
    notes: tuple[str, ...]

    def _shown(self) -> list[pd.DataFrame]:
        raise NotImplementedError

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
