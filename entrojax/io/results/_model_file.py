"""Fitted models as versioned JSON."""

import json
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from entrojax._errors import InputError

_FORMAT = 1

_LARGEST = 10**6  # Bytes.


def model_bytes(kind: str, fields: dict[str, Any]) -> bytes:
    header = {"format": _FORMAT, "model": kind, "entrojax": version("entrojax")}
    return (json.dumps(header | fields, indent=2, allow_nan=False) + "\n").encode()


def read_model(path: str | PathLike[str], kind: str, remedy: str) -> dict[str, Any]:
    """The fields, unchecked. `remedy` says how to come by such a file."""
    try:
        with Path(path).open("rb") as file:
            fields = json.loads(file.read(_LARGEST))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not whole, or not JSON. {remedy}") from None
    if not isinstance(fields, dict) or fields.pop("model", None) != kind:
        raise InputError(f"{path} is not a saved {kind} model. {remedy}")
    if (found := fields.pop("format", None)) != _FORMAT:
        raise InputError(
            f"{path} has format {found!r}, and this release reads {_FORMAT}. Upgrade entrojax."
        )
    fields.pop("entrojax", None)
    return fields
