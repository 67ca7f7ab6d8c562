"""The exceptions and warnings of the package. Importing this module does not import JAX."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

_MOST_NAMED = 12


class EntrojaxError(Exception):
    """Base of every error that entrojax raises on purpose; the message names cause and remedy."""


class InputError(EntrojaxError, ValueError):
    """An argument, table or file cannot be used as it stands."""


class ArgumentError(InputError):
    """A bad value, with the message's parts, for a caller who knows it by another name."""

    def __init__(self, message: str, argument: str = "", fault: str = "", remedy: str = "") -> None:
        super().__init__(message)
        self.argument, self.fault, self.remedy = argument, fault, remedy


class StoredFieldError(InputError):
    """The names in its message are of a stored file's fields, and not of a call's arguments."""


class CalibrationError(EntrojaxError):
    """The inputs were valid but no weights were found. `fit` is the `Fit`, or the `Fits`."""

    def __init__(self, message: str, fit: Any = None) -> None:
        super().__init__(message)
        self.fit = fit


class InfeasibleError(CalibrationError):
    """No weights reprice the quotes, and `fit.arbitrage` proves it."""


class StalledError(CalibrationError):
    """The solver neither reached its tolerance nor proved that it cannot be reached."""


class FailedDatesWarning(UserWarning):
    """Some dates of `calibrate_many` are not solved. Their prices are NaN; the rest stand."""


class LoosenedQuotesWarning(UserWarning):
    """Quotes that were to be exact contradict each other a little, and are fitted closely."""


class ShortHistoryWarning(UserWarning):
    """The history is too short for the smiles drawn from it to be trusted."""


class UnidentifiedWarning(UserWarning):
    """The history leaves a fitted parameter too uncertain to be told from zero."""


class FewScenariosWarning(UserWarning):
    """The weights sit on so few scenarios that prices and sampling errors are unreliable."""


class PriorUnderflowWarning(UserWarning):
    """Weight lands on the smallest priors that a float can hold, beside others that are zero."""


@contextmanager
def prefixed(words: str) -> Iterator[None]:
    """Say where an error arose, for a call that does one job several times."""
    try:
        yield
    except EntrojaxError as error:
        error.args = (f"{words}{error}",)
        raise


def listing(items: Sequence[str], separator: str = ", ") -> str:
    """The first few items, and a count of the rest."""
    rest = len(items) - _MOST_NAMED
    return separator.join(items[:_MOST_NAMED]) + (f"{separator}and {rest} more" if rest > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
