"""A fit in words, for a terminal."""

from collections.abc import Sequence

import numpy as np

from entrojax._numerics import concrete
from entrojax.core._explain import names_of
from entrojax.core._problem import Status
from entrojax.core._result import Result

_MOST_ROWS = 20


def instrument_names(fit: Result) -> Sequence[str]:
    return names_of(fit._problem, fit._labels)


def headline(fit: Result) -> str:
    """It computes nothing, so it is safe under any transformation."""
    scenarios, quotes = fit._problem.payoffs.shape[-2:]
    words = f"{type(fit).__name__}(scenarios={scenarios}, quotes={quotes})"
    if (status := concrete(fit.status)) is None:
        return f"{words}, traced"
    if not status.ndim:
        return f"{words}: {Status(int(status)).name}"
    counts = zip(*np.unique(status, return_counts=True), strict=True)
    return f"{words}: " + ", ".join(f"{count} {Status(each).name}" for each, count in counts)


def summary(fit: Result) -> str:
    """Of one solved fit."""
    names, (bid, ask, _) = instrument_names(fit), fit._problem.quotes
    columns = {"bid": bid, "ask": ask, "residual": fit.residuals, "multiplier": fit.multipliers}
    values = np.stack([np.asarray(concrete(each)) for each in columns.values()], axis=1)
    shown = [name if name.isprintable() else repr(name) for name in names[:_MOST_ROWS]]
    width = max(map(len, shown), default=0)
    divergence, effective = concrete(fit.divergence), concrete(fit.effective_scenarios)
    lines = [
        f"divergence {divergence:.4g}; {effective:,.0f} effective scenarios",
        " " * width + "".join(f"{title:>13}" for title in columns),
    ]
    for name, row in zip(shown, values, strict=False):
        lines.append(name.ljust(width) + "".join(f"{value:13.6g}" for value in row))
    return "\n".join(lines + [f"and {len(names) - len(shown)} more"] * (len(names) > len(shown)))
