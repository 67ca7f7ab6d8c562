"""Writing results so that a failure leaves existing files as they were."""

import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from entrojax._errors import InputError


def check_destination(
    option: str, path: Path, suffixes: tuple[str, ...], inputs: Iterable[Path]
) -> None:
    """Find out before the work, rather than after it, that a file cannot be written."""
    target = Path(os.path.realpath(path))
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"`{option}`: {path} must end in {' or '.join(suffixes)}.")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(f"`{option}`: {path} is not a file that can be replaced. Pick another.")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise InputError(f"`{option}`: the folder {path.parent} is missing or read-only.")
    if target.exists() and any(source.exists() and source.samefile(target) for source in inputs):
        raise InputError(f"`{option}`: {path} is also an input. Pick another name.")


def check_distinct(outputs: Mapping[str, Path | None]) -> None:
    """By option."""
    seen: dict[str, str] = {}
    for option, path in outputs.items():
        if path and (other := seen.setdefault(os.path.realpath(path), option)) != option:
            raise InputError(f"`{other}` and `{option}` are both {path}. Pick another name.")


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Each file is written in full beside its target, and none is renamed until all are."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            target = Path(os.path.realpath(path))
            drafts[target] = target.with_name(f".{uuid.uuid4().hex}.part")
            drafts[target].write_bytes(content)
            if target.exists():
                shutil.copymode(target, drafts[target])
        for target, draft in drafts.items():
            draft.replace(target)
    except OSError as error:
        names = " and ".join(map(str, contents))
        raise InputError(f"Cannot write {names}: {error.strerror}. Pick another place.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
