"""Machine code kept on disk. It only saves time, so whatever goes wrong here is done without."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

MOST_BYTES = 200_000_000
_SEAL = hashlib.sha256().digest_size


def folder() -> Path:
    own = os.environ.get("MTRL_CACHE")
    return Path(own) if own else platformdirs.user_cache_path("mtrl-evo") / "compiled"


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """`key` is a digest of all that decides what `make` gives."""
    with contextlib.suppress(OSError, RuntimeError):  # the latter without a home directory
        if code := _read(key):
            return code
    code = make()
    with contextlib.suppress(OSError, RuntimeError):
        _write(key, code)
        _prune()
    return code


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _read(key: str) -> bytes | None:
    if not (path := folder() / f"{key}.code").is_file():
        return None
    with path.open("rb") as file:
        # In a shared folder, another user's file could be any code at all.
        if hasattr(os, "geteuid") and os.fstat(file.fileno()).st_uid != os.geteuid():
            return None
        seal, code = file.read(_SEAL), file.read(MOST_BYTES)
    with contextlib.suppress(OSError):
        path.touch()
    return code if seal == _seal(key, code) else None


def _write(key: str, code: bytes) -> None:
    folder().mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(".code", "partial-", folder())
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(_seal(key, code) + code)
        Path(name).replace(folder() / f"{key}.code")
    finally:
        Path(name).unlink(missing_ok=True)


def _prune() -> None:
    """The files that were used longest ago go first. The folder may hold others than ours."""
    ours = [*folder().glob("[0-9a-f]" * 2 * _SEAL + ".code"), *folder().glob("partial-*.code")]
    total = 0
    for status, path in sorted(((p.stat(), p) for p in ours), key=lambda each: -each[0].st_mtime):
        if (total := total + status.st_size) > MOST_BYTES:
            path.unlink(missing_ok=True)
