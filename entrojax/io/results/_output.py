"""Writing results so that a failure leaves existing files as they were."""

import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from entrojax._errors import InputError

TABLE_SUFFIXES = (".csv", ".json", ".parquet", ".xlsx")
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def check_outputs(inputs: Iterable[Path | None], **outputs: Path | None) -> None:
    """Of a command, by option. Each is a table, except `checkpoint` and any plot."""
    sources, seen = [path for path in inputs if path], {}
    for option, path in outputs.items():
        if path:
            kind = option.split("_")[-1]
            suffixes = {"plot": _PLOT_SUFFIXES, "checkpoint": ()}.get(kind, TABLE_SUFFIXES)
            check_destination(option, path, suffixes, sources)
            if (other := seen.setdefault(os.path.realpath(path), option)) != option:
                raise InputError(f"`{other}` and `{option}` are both {path}. Pick two names.")


def check_destination(
    option: str, path: Path, suffixes: tuple[str, ...], inputs: Iterable[Path]
) -> None:
    """Find out before the work, rather than after it, that a file cannot be written."""
    if suffixes and path.suffix.lower() not in suffixes:
        choices = " or ".join(filter(None, (", ".join(suffixes[:-1]), suffixes[-1])))
        raise InputError(f"`{option}`: {path} must end in {choices}, which sets its format.")
    target = Path(os.path.realpath(path))
    try:
        existing = target.stat()
    except (FileNotFoundError, NotADirectoryError):
        existing = None
    except OSError as error:
        raise InputError(f"`{option}`: {path}: {error.strerror}. Pick another name.") from None
    if existing and not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(f"`{option}`: {path} is not a file that can be replaced. Pick another.")
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise InputError(f"`{option}`: the folder {path.parent} is missing or read-only.")
    for source in inputs:
        with suppress(OSError):  # The reader will say why it cannot be read.
            if existing and os.path.samestat(existing, source.stat()):
                raise InputError(f"`{option}`: {path} is also an input. Pick another name.")


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Each file is written in full beside its target, and none is renamed until all are."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            target = Path(os.path.realpath(path))
            drafts[target] = target.with_name(f".{uuid.uuid4().hex}.part")
            with drafts[target].open("xb") as file:
                if target.exists():  # First, so that a private file's draft is private too.
                    shutil.copymode(target, drafts[target])
                file.write(content)
                file.flush()
                os.fsync(file.fileno())  # Or a power cut could leave the new name on no data.
        for target, draft in drafts.items():
            draft.replace(target)
    except OSError as error:
        names = " and ".join(map(str, contents))
        raise InputError(f"Cannot write {names}: {error.strerror}. Pick another place.") from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
