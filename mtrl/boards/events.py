"""Writing TensorBoard's event files, without torch."""

import contextlib
import math
import os
import struct
import time
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import google_crc32c
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams import api_pb2, plugin_data_pb2

from mtrl.basics.files import cannot_write, write_atomically
from mtrl.basics.text import encodable
from mtrl.results import TaskResult

FIRST_GROUP = "all_tasks_success_rate"
"""TensorBoard opens the group of charts that comes first in the alphabet."""
_KEPT_SECONDS = 3600
_PATTERN = "events.out.tfevents.*"
_FLOAT, _STRING = 1, 7  # TensorFlow's DT_FLOAT and DT_STRING
_LARGEST = 3e38  # scalars are float32


def task_tag(row: TaskResult, tasks: int) -> str:
    """Sorts by index. A slash would start a new group of charts."""
    return f"{row.task_index:0{len(str(tasks - 1))}} {plain(row.task)}"


def group_name(folder: Path, solver: str) -> str:
    """HParams merges the rows that have one name, even of unrelated directories."""
    directory = folder.parent.resolve()
    return f"{solver} in {encodable(directory.name)} ({zlib.crc32(os.fsencode(directory)):08x})"


def plain(text: str) -> str:
    return " ".join(encodable(text).replace("/", " ").split())


class Events:
    """Events that are gathered in memory, and then written at once."""

    def __init__(self) -> None:
        self._records: list[bytes] = []

    def _add(self, **fields: Any) -> None:
        """As a TFRecord. TensorBoard's own writer sums in pure Python, at a second a megabyte."""
        event = Event(wall_time=time.time(), **fields).SerializeToString()
        for part in (struct.pack("<Q", len(event)), event):
            crc = google_crc32c.value(part)
            masked = ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF
            self._records += [part, struct.pack("<I", masked)]

    def begin(self) -> None:
        self._add(file_version="brain.Event:2")
        self._add(session_log=SessionLog(status=SessionLog.START))  # drops what was read before

    def scalars(self, step: int, values: Mapping[str, float]) -> None:
        kept = [
            Summary.Value(tag=tag, simple_value=max(-_LARGEST, min(value, _LARGEST)))
            for tag, value in values.items()
            if math.isfinite(value)
        ]
        if kept:
            self._add(step=step, summary=Summary(value=kept))

    def text(self, tag: str, text: str) -> None:
        value = Summary.Value(tag=tag)
        value.metadata.plugin_data.plugin_name = "text"
        value.tensor.dtype = _STRING
        # Indented, Markdown shows it as it is.
        value.tensor.string_val.append(
            "".join(f"    {line}\n" for line in encodable(text).splitlines()).encode()
        )
        self._add(summary=Summary(value=[value]))

    def hyperparameters(
        self, group: str, own: Mapping[str, Any], columns: Iterable[str], metrics: Iterable[str]
    ) -> None:
        """A row of the table. Values are text, so that a column can be blank for some solvers."""
        experiment, start = api_pb2.Experiment(), plugin_data_pb2.SessionStartInfo(group_name=group)
        for name in columns:
            experiment.hparam_infos.add(name=name, type=api_pb2.DATA_TYPE_STRING)
            start.hparams[name].string_value = encodable(str(own.get(name, "")))
        for tag in metrics:
            experiment.metric_infos.add(name=api_pb2.MetricName(tag=tag))
        # The plugin's own helpers for this would import a stub of TensorFlow.
        for field, content in (("experiment", experiment), ("session_start_info", start)):
            value = Summary.Value(tag=f"_hparams_/{field}")
            data = plugin_data_pb2.HParamsPluginData(**{field: content})
            value.metadata.plugin_data.plugin_name = "hparams"
            value.metadata.plugin_data.content = data.SerializeToString()
            value.tensor.dtype = _FLOAT
            value.tensor.float_val.append(0)
            self._add(summary=Summary(value=[value]))

    def replace(self, folder: Path) -> Path:
        """Make these the folder's only events. TensorBoard reads files in their names' order."""
        old = sorted(folder.glob(_PATTERN))
        path = folder / f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
        write_atomically(path, b"".join(self._records))
        for each in old:
            # TensorBoard's Python loader never moves on from a file that has been deleted.
            with contextlib.suppress(FileNotFoundError):
                if each.stat().st_size:
                    os.truncate(each, 0)
                elif each.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    each.unlink()
        return path

    def append(self, path: Path) -> None:
        try:
            with path.open("ab") as file:
                file.write(b"".join(self._records))
        except OSError as error:
            raise cannot_write(path, error) from error
