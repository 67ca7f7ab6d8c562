"""The numbers of a futures model, as they are checked, saved and loaded."""

import datetime
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np

from entrojax._errors import InputError, StoredFieldError
from entrojax._numerics import require_real
from entrojax.contracts._times import Times
from entrojax.io.results._output import write_all
from entrojax.io.tables._dates import parse_date_option
from entrojax.models.schwartz._model import PARAMETERS, SCHWARTZ_RULES, Schwartz97
from entrojax.models.schwartz._seasons import expiry_months

_KIND = "Schwartz97"
_REMEDY = "Write one with entrojax futures fit --out FILE.json."
_FORMAT = 1
_LARGEST = 10**6  # Bytes.


@dataclass(frozen=True, kw_only=True)
class StoredModel:
    """The fields of a `FuturesModel`."""

    parameters: Mapping[str, float]
    date: datetime.date
    mu: float | None = None
    premia: tuple[float, ...] | None = None
    curve: Mapping[float, float] = field(default_factory=dict)
    std_errors: Mapping[str, float] = field(default_factory=dict)
    fitted_to: datetime.date | None = None
    label: str = "as given"

    def __post_init__(self) -> None:
        parameters = {"risk_price": 0.0} | _numbers("parameters", self.parameters)
        if odd := parameters.keys() ^ set(PARAMETERS):
            raise InputError(
                f"`parameters` lacks or should not have {sorted(map(str, odd))}. Give "
                f"{', '.join(PARAMETERS)}."
            )
        real = {} if self.mu is None else _numbers("mu", {"mu": self.mu})
        with jax.enable_x64(True):
            SCHWARTZ_RULES.checked(**parameters, **real)
        curve = dict(sorted(_numbers("curve", self.curve, keys=True).items()))
        if min(curve, default=0) < 0 or min(curve.values(), default=1) <= 0:
            raise InputError("`curve` must give positive prices by years left. Correct it.")
        clean = real | {"parameters": parameters, "curve": curve, "label": str(self.label)}
        clean["std_errors"] = _numbers("std_errors", self.std_errors)
        clean["date"] = parse_date_option("date", self.date).item()
        if self.fitted_to is not None:
            clean["fitted_to"] = parse_date_option("fitted_to", self.fitted_to).item()
        if self.premia is not None:
            months = dict(enumerate(np.atleast_1d(np.array(self.premia, object))))
            clean["premia"] = premia = tuple(_numbers("premia", months).values())
            if len(premia) != 12 or min(premia) <= 0:
                raise InputError("`premia` must be twelve positive factors, such as 1.05.")
        vars(self).update(clean)

    @property
    def dynamics(self) -> Schwartz97:
        """For JAX programs. It has no seasons, and does not match `curve`."""
        return Schwartz97(**self.parameters)

    def save(self, path: str | PathLike[str]) -> None:
        """As JSON, which every later release will load.

        Args:
            path: The file to write. One that exists is replaced.
        """
        write_all({Path(path): self._bytes()})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """What `save`, or `entrojax futures fit`, wrote.

        Args:
            path: The JSON file.
        """
        stored, known = _read_fields(path), {each.name for each in fields(cls)}
        if odd := (stored.keys() - known) | ({"parameters", "date"} - stored.keys()):
            raise InputError(f"{path} lacks or should not have {sorted(odd)}. {_REMEDY}")
        try:
            curve = {each["maturity"]: each["price"] for each in stored.get("curve", ())}
            stored["curve"] = curve
            return cls(**stored)
        except InputError as error:
            raise StoredFieldError(f"{path}: {error}") from None
        except (KeyError, TypeError):
            raise InputError(f"{path}: a curve needs maturities and prices.") from None

    def _bytes(self) -> bytes:
        stored = vars(self) | {"date": str(self.date)}
        stored["fitted_to"] = self.fitted_to and str(self.fitted_to)
        stored["curve"] = [{"maturity": t, "price": price} for t, price in self.curve.items()]
        header = {"format": _FORMAT, "model": _KIND, "entrojax": version("entrojax")}
        return (json.dumps(header | stored, indent=2, allow_nan=False) + "\n").encode()

    def _futures_on(self, day: np.datetime64, years: Times) -> np.ndarray:
        """The model's own prices, with their seasons."""
        premia = np.array(self.premia or [1] * 12)[expiry_months(day, years)]
        return premia * np.asarray(self.dynamics.futures(years))


def _numbers(name: str, values: object, *, keys: bool = False) -> dict[Any, float]:
    if not isinstance(values, Mapping):
        raise InputError(f"`{name}` must be a dictionary of numbers, not {type(values).__name__}.")
    for value in [*values.values(), *(values if keys else ())]:
        require_real(name, value.item() if getattr(value, "shape", None) == () else value)
    return {float(key) if keys else key: float(value) for key, value in values.items()}


def _read_fields(path: str | PathLike[str]) -> dict[str, Any]:
    """Unchecked."""
    try:
        with Path(path).open("rb") as file:
            fields = json.loads(file.read(_LARGEST))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {_REMEDY}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not whole, or not JSON. {_REMEDY}") from None
    if not isinstance(fields, dict) or fields.pop("model", None) != _KIND:
        raise InputError(f"{path} is not a saved {_KIND} model. {_REMEDY}")
    if (found := fields.pop("format", None)) != _FORMAT:
        raise InputError(
            f"{path} has format {found!r}, and this release reads {_FORMAT}. Upgrade entrojax."
        )
    fields.pop("entrojax", None)
    return fields
