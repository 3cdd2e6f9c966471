"""Policies as files that run without mtrl."""

import importlib.util
import os
import warnings
from pathlib import Path

from mtrl.basics import arguments
from mtrl.basics.errors import InputError, RunError, missing_extra
from mtrl.basics.files import check_new_file, write_atomically
from mtrl.controllers.saved import SavedPolicy, count_policies
from mtrl.policies.c_header import c_header, check_prefix
from mtrl_solvers.validation import unknown_name

SUFFIXES = {"torch": "pt2", "onnx": "onnx", "c": "h"}


def export(
    directory: str | os.PathLike[str],
    *,
    kind: str | None = None,
    task: int | None = None,
    out: str | os.PathLike[str] | None = None,
    prefix: str | None = None,
) -> list[Path]:
    """Write task-N.pt2 and task-N.onnx, or the C header task-N.h, and return their paths.

    Args:
        kind: "torch", "onnx" or "c". The default is torch, and ONNX if its extra is installed.
        task: only this one.
        out: a directory that does not have those files. The default is export/ in the run's.
        prefix: for C, what names begin with in place of "mtrl". The file is then PREFIX-task-N.h.
    """
    if kind not in (None, *SUFFIXES):
        raise unknown_name("format", kind, SUFFIXES)
    if prefix is not None:
        check_prefix(prefix)
        if kind != "c":
            raise InputError("a prefix is for the names in a C header; give --format c too")
    count = count_policies(directory := arguments.path("directory", directory))
    formats = [kind] if kind else ["torch", "onnx"]
    if "onnx" in formats and not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        if kind:
            raise missing_extra("ONNX", "onnx")
        warnings.warn(str(missing_extra("ONNX", "onnx")), stacklevel=2)
        formats.remove("onnx")
    folder = directory / "export" if out is None else arguments.path("out", out)
    policies = {
        i: SavedPolicy.read(directory, i) for i in (range(count) if task is None else [task])
    }
    stem = f"{prefix}-task" if prefix else "task"
    paths = {
        (i, form): folder / f"{stem}-{i}.{SUFFIXES[form]}" for i in policies for form in formats
    }
    for path in paths.values() if out is not None else ():
        check_new_file(path)
    # A policy that is refused leaves none of the others' files behind.
    contents = [
        c_header(policies[i], i, prefix) if form == "c" else _from_torch(policies[i], i, form)
        for i, form in paths
    ]
    for path, content in zip(paths.values(), contents, strict=True):
        write_atomically(path, content)
    return list(paths.values())


def _from_torch(saved: SavedPolicy, index: int, kind: str) -> bytes:
    from mtrl.controllers.policy import to_module
    from mtrl.policies.torch_files import exported

    policy = to_module(saved)
    try:
        return exported(policy, kind)
    except Exception as error:
        reason = str(error).strip().splitlines()[0]
        raise RunError(f"torch cannot export policy {index} as {kind}: {reason}") from error
