"""Ctrl-C and SIGTERM ask the work to stop where it can be saved. A second one does not wait."""

import _thread
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mtrl.basics.errors import Interrupted

PATIENCE_SECONDS = 10.0

_asked = threading.Event()
requested = _asked.is_set


def pause_at(moment: float) -> Callable[[], bool]:
    return lambda: time.monotonic() >= moment or requested()


def _interrupt(thread: int) -> None:
    if hasattr(signal, "pthread_kill"):  # unlike `interrupt_main`, it also ends a sleep
        signal.pthread_kill(thread, signal.SIGINT)
    else:
        _thread.interrupt_main()


@contextmanager
def deferred(directory: Path | None, how_to_resume: str) -> Iterator[None]:
    """The block should end soon after `requested()`, by raising KeyboardInterrupt."""

    # A simulator may be stuck, and whoever sent SIGTERM will not send another.
    main = threading.main_thread().ident or 0
    impatience = threading.Timer(PATIENCE_SECONDS, _interrupt, [main])
    impatience.daemon = True

    def note(*_: object) -> None:
        if requested():
            raise KeyboardInterrupt
        _asked.set()
        impatience.start()

    in_charge = directory is not None and threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_charge else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield
    except KeyboardInterrupt:
        if directory is None:
            raise
        raise Interrupted(f"stopped and saved; continue with: {how_to_resume}") from None
    finally:
        impatience.cancel()
        _asked.clear()
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
