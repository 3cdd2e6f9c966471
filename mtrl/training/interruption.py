"""Ctrl-C and SIGTERM ask the work to stop where it can be saved. A second one does not wait."""

import shlex
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mtrl.basics.errors import Interrupted

_asked = threading.Event()
requested = _asked.is_set


def pause_at(moment: float) -> Callable[[], bool]:
    return lambda: time.monotonic() >= moment or requested()


@contextmanager
def deferred(directory: Path | None) -> Iterator[None]:
    """The block should end soon after `requested()`, by raising KeyboardInterrupt."""

    def note(*_: object) -> None:
        if requested():
            raise KeyboardInterrupt
        _asked.set()

    in_charge = directory is not None and threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_charge else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield
    except KeyboardInterrupt:
        if directory is None:
            raise
        command = shlex.join(["mtrl", "resume", str(directory)])
        raise Interrupted(f"stopped and saved; continue with: {command}") from None
    finally:
        _asked.clear()
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
