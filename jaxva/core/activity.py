"""What jaxva is doing, shown on one line once it has taken a second: in a terminal, or under a notebook's cell."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import copy_context
from dataclasses import dataclass

SETTING = "JAXVA_PROGRESS"
_DELAY, _TICK = 1.0, 0.25  # seconds

Show = Callable[[str], None]


@dataclass(eq=False)
class Activity:
    """`text` may be changed as the work goes on. While one that is `hidden` lasts, nothing is shown."""

    text: str
    hidden: bool = False


class _Watch(threading.Thread):
    """Shows the latest of the `activities` until it is told to `stop`."""

    def __init__(self, display: Callable[[], AbstractContextManager[Show]], started: float) -> None:
        super().__init__(daemon=True)
        self.activities: list[Activity] = []
        self.started, self.stop = started, threading.Event()
        self._display, self._caller = display, copy_context()  # a notebook knows the cell by the caller's context

    def run(self) -> None:
        if not self.stop.wait(max(self.started + _DELAY - time.monotonic(), _TICK / 2)):
            self._caller.run(self._show_until_stopped)

    def _show_until_stopped(self) -> None:
        if any(own.hidden for own in self.activities):
            return
        with self._display() as show:
            while not self.stop.is_set():
                for latest in self.activities[-1:]:
                    show(f"{latest.text} ({time.monotonic() - self.started:.0f} s)")
                self.stop.wait(_TICK)


@dataclass
class _Line:
    """The process's one line, and when its last wait began and ended."""

    watch: _Watch | None = None
    began: float = 0.0
    ended: float = -_DELAY


_line, _lock = _Line(), threading.Lock()


@contextmanager
def doing(text: str, hidden: bool = False) -> Iterator[Activity]:
    """Say what this part of the work is. Parts may nest, and run in several threads."""
    activity = Activity(text, hidden)
    if (display := _display()) is None:
        yield activity
        return
    with _lock:
        if (watch := _line.watch) is None:
            if time.monotonic() - _line.ended > _TICK:  # or else the wait before goes on
                _line.began = time.monotonic()
            watch = _line.watch = _Watch(display, _line.began)
            watch.start()
        watch.activities.append(activity)
    try:
        yield activity
    finally:
        with _lock:
            watch.activities.remove(activity)
            if not watch.activities:
                watch.stop.set()
                watch.join()
                _line.watch, _line.ended = None, time.monotonic()


def _display() -> Callable[[], AbstractContextManager[Show]] | None:
    if os.environ.get(SETTING, "").lower() == "off":
        return None
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        return _under_the_cell
    return _on_the_terminal if sys.stderr is not None and sys.stderr.isatty() else None


@contextmanager
def _on_the_terminal() -> Iterator[Show]:
    """Warnings go above the line, which is gone when the work is."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    with Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield lambda text: live.update(Text(text), refresh=True)


@contextmanager
def _under_the_cell() -> Iterator[Show]:
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    handle.display({"text/plain": ""}, raw=True)
    try:
        yield lambda text: handle.update({"text/plain": text}, raw=True)
    finally:
        handle.update({"text/plain": ""}, raw=True)
