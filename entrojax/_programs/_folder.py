"""A bounded folder of entries, any of which may vanish or be damaged at any time.

An entry appears whole, by a rename, and begins with a digest of its key and contents. So nothing is
locked, and whatever goes wrong costs only a compilation.
"""

import hashlib
import os
import re
import uuid
import zlib
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

LARGEST_BYTES = 200 * 10**6
_DIGEST_BYTES = 32
# Nothing else is ever deleted. The second kind is what JAX's own cache leaves.
_ENTRY = re.compile(r"[0-9a-f]{64}\.(program|\w+\.part)|jit_.*-[0-9a-f]{64}-(cache|atime)")


def usual_folder() -> Path:
    return user_cache_path("entrojax", appauthor=False)


def has_entry(folder: Path, key: str) -> bool:
    return (folder / f"{key}.program").exists()


def read_entry(folder: Path, key: str) -> bytes | None:
    path = folder / f"{key}.program"
    try:
        data = path.read_bytes()
    except OSError:
        return None
    if data[:_DIGEST_BYTES] != _seal(key, packed := data[_DIGEST_BYTES:]):
        return None
    with suppress(OSError):
        os.utime(path)  # Those that were used last are kept longest.
    return zlib.decompress(packed)


def write_entry(folder: Path, key: str, contents: bytes) -> None:
    packed, part = zlib.compress(contents, 1), folder / f"{key}.{uuid.uuid4().hex}.part"
    with suppress(OSError):
        try:
            with open(part, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(_seal(key, packed) + packed)
            part.replace(folder / f"{key}.program")
        finally:
            part.unlink(missing_ok=True)
        _evict(folder)


def _seal(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()


def _evict(folder: Path) -> None:
    """The entries that were used longest ago, among them what a killed process left."""
    found = []
    for entry in os.scandir(folder):
        if _ENTRY.fullmatch(entry.name):
            with suppress(OSError):
                found.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    total = 0
    for _, size, path in sorted(found, reverse=True):
        if (total := total + size) > LARGEST_BYTES:
            Path(path).unlink(missing_ok=True)
