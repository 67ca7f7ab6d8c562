"""The fields of the named conventions, and of those in users' TOML files."""

import dataclasses
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from entrojax._errors import InputError
from entrojax.io.tables._table import suggestion

_FORMAT = 1
_LARGEST_FILE = 2**20

_MONEY_MARKET = {"period": "3M", "day_count": "act/360", "end_of_month": True}
_OVERNIGHT = _MONEY_MARKET | {
    "fixed_period": "1Y",
    "fixed_day_count": "act/360",
    "overnight": True,
    "first_caplet": True,
}
_EURIBOR = _MONEY_MARKET | {
    "calendar": "TARGET",
    "fixed_period": "1Y",
    "fixed_day_count": "30/360",
    "discounting": "eur-estr",
}
_NAMED: dict[str, dict[str, Any]] = {
    "usd-sofr": _OVERNIGHT | {"calendar": "UnitedStates/SOFR", "payment_lag": 2},
    "usd-libor-3m": _MONEY_MARKET
    | {
        "calendar": "UnitedKingdom/Exchange+UnitedStates/LiborImpact",
        "fixing_calendar": "UnitedKingdom/Exchange",
        "fixed_period": "6M",
        "fixed_day_count": "30/360",
    },
    "eur-euribor-3m": _EURIBOR,
    "eur-euribor-6m": _EURIBOR | {"period": "6M"},
    "eur-estr": _OVERNIGHT | {"calendar": "TARGET", "payment_lag": 1},
    "gbp-sonia": _OVERNIGHT
    | {
        "calendar": "UnitedKingdom/Exchange",
        "day_count": "act/365f",
        "fixed_day_count": "act/365f",
        "spot_lag": 0,
    },
    "zar-jibar-3m": {
        "calendar": "SouthAfrica",
        "period": "3M",
        "day_count": "act/365f",
        "fixed_period": "3M",
        "fixed_day_count": "act/365f",
        "spot_lag": 0,
    },
}


def convention_fields(source: object, convention: type) -> dict[str, Any]:
    """From a name or a path. `convention` is the dataclass that will take them."""
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"A convention must be a name, a path or a Convention, not {type(source).__name__}."
        )
    if isinstance(source, str) and (fields := _named(source)):
        return fields
    path = Path(source)
    given = _read_toml(path)
    if (version := given.pop("format", _FORMAT)) != _FORMAT:
        raise InputError(
            f"{path} has format {version!r}, and this release reads {_FORMAT}. Upgrade entrojax."
        )
    fields = _completed(path, given, convention) | {"name": given.get("name", path.stem)}
    other = fields.get("discounting")
    if isinstance(other, dict):
        fields["discounting"] = convention(**_completed(path, other, convention))
    elif other is False:
        del fields["discounting"]
    elif other is not None and not _named(str(other)):
        raise InputError(
            f"{path}: discounting is {other!r}, but must be a table of fields, false, or one of "
            f"{', '.join(_NAMED)}."
        )
    return fields


def hyphenated(name: str) -> str:
    """In lower case, with hyphens between words."""
    return "-".join(name.lower().replace("_", " ").split())


def _named(name: str) -> dict[str, Any] | None:
    name = hyphenated(name)
    return _NAMED[name] | {"name": name} if name in _NAMED else None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError):
        raise InputError(
            f"The convention {str(path)!r} is neither a file that can be read nor one of "
            f"{', '.join(_NAMED)}. Choose one of those, or check the path."
        ) from None
    if len(raw) > _LARGEST_FILE:
        raise InputError(f"{path} is over 1 MB, so it is no convention. Check the path.")
    try:
        return tomllib.loads(raw.decode("utf-8-sig"))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not TOML in UTF-8: {error}. Write lines like calendar = "TARGET".'
        ) from None


def _completed(path: Path, given: dict[str, Any], convention: type) -> dict[str, Any]:
    """With the fields of its `base` where it has none."""
    known = {field.name: field.default for field in dataclasses.fields(convention)}
    own = {key: value for key, value in given.items() if key != "base"}
    for key in own:
        if key not in known:
            remedy = suggestion(key, [*known, "base"])
            raise InputError(f"{path} has an unknown field {key!r}. {remedy}")
    base = _named(str(given["base"])) if "base" in given else {}
    if base is None:
        raise InputError(f"{path}: base is {given['base']!r}; choose one of {', '.join(_NAMED)}.")
    fields = base | own
    if lacking := [k for k in known if known[k] is dataclasses.MISSING and k not in fields]:
        raise InputError(f"{path} lacks {', '.join(lacking)}. Add them, or name a base.")
    return fields
