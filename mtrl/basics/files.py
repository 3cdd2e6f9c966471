"""Files that are either whole or absent, and arrays stored without pickle."""

import codecs
import hashlib
import json
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from mtrl.basics.errors import InputError, RunError
from mtrl.basics.limits import MAX_ARRAY_FILE_BYTES
from mtrl.basics.text import encodable

FORMAT_VERSION = 4
RUNS_OF_A_STUDY = "runs/*/*/*"
PARTIAL = ".mtrl-*.partial"


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace a file in one step, so that a crash or a full disk leaves the old one."""
    partial = path.with_name(PARTIAL.replace("*", str(os.getpid())))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(encodable(content).encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from error


def read_text(path: Path, most_bytes: int, code_page: str | None = None) -> str:
    """A file that a user saved, in any form of Unicode, or else in the code page."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', 0) or error}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes:,} bytes")
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        if code_page is None or encoding != "utf-8-sig":
            raise InputError(
                f"{path} is neither UTF-8 nor UTF-16 ({error}); save it as UTF-8"
            ) from None
        text = data.decode(code_page, "replace")
        if "\0" not in text:
            doubt = f"{path} is not UTF-8, and was read as {code_page}; check any accented names"
            warnings.warn(doubt, stacklevel=2)
    return re.sub(r"\r\n?", "\n", text)


def check_new_file(path: Path) -> None:
    """Refuse, before the work is done, a file that exists or cannot be made."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists; remove it or choose another --out")
    folder = next(each for each in path.absolute().parents if os.path.lexists(each))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot make {path}: {folder} is not a directory that can be written to")


def cannot_write(path: Path, error: OSError) -> RunError:
    return RunError(f"cannot write {path}: {error.strerror or error}; earlier files are intact")


def check_format_version(version: object, path: Path) -> None:
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has format version {version!r}, and this mtrl reads up to "
            f"{FORMAT_VERSION}; upgrade mtrl"
        )


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray], header: Mapping[str, Any]) -> None:
    """Save arrays and a JSON header as safetensors, with a checksum over both."""
    tensors = {name: np.require(array, requirements="C") for name, array in arrays.items()}
    text = json.dumps(header)
    metadata = {
        "format_version": str(FORMAT_VERSION),
        "header": text,
        "sha256": checksum(tensors, text),
    }
    write_atomically(path, safetensors.numpy.save(tensors, metadata))


def read_arrays(
    path: Path, mend: str = "restore it, or delete it and `mtrl resume` makes it again"
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    def damaged(reason: str) -> InputError:
        return InputError(f"{path} is damaged ({reason}); {mend}")

    try:
        if path.stat().st_size > MAX_ARRAY_FILE_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_ARRAY_FILE_BYTES:,} bytes")
        with safetensors.safe_open(path, framework="np") as file:
            metadata = file.metadata() or {}
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (safetensors.SafetensorError, TypeError) as error:
        raise damaged(str(error)) from None
    if not metadata.get("format_version", "").isdecimal():
        raise damaged("it has no format version")
    check_format_version(int(metadata["format_version"]), path)
    if metadata.get("sha256") != checksum(arrays, metadata.get("header", "")):
        raise damaged("its checksum does not match")
    return arrays, json.loads(metadata["header"])


def read_header(path: Path) -> dict[str, Any]:
    """Quick however large the file is, since nothing is held against the checksum."""
    try:
        with safetensors.safe_open(path, framework="np") as file:
            return dict(json.loads(file.metadata()["header"]))
    except (OSError, safetensors.SafetensorError, TypeError, KeyError, ValueError):
        return read_arrays(path)[1]  # it says what is wrong


def checksum(arrays: Mapping[str, np.ndarray], header: str = "") -> str:
    digest = hashlib.sha256(header.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()
