"""Long work that Ctrl-C stops at once."""

import contextvars
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from mse.messages import tr
from mse.report import terminal

T = TypeVar("T")


def interruptible(work: Callable[[], T]) -> T:
    """Python sees Ctrl-C only between its own lines, and JAX may compile for half a minute in one.

    So the work goes on another thread, and the process ends without waiting for it.
    """
    outcome: Future[T] = Future()

    def perform() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(perform,), daemon=True).start()
    try:
        while wait([outcome], timeout=0.1).not_done:  # on Windows, an endless wait hears nothing
            pass
    except KeyboardInterrupt:
        terminal.console(stderr=True).show_cursor()
        terminal.say("\n" + tr("Stopped."), stderr=True)
        sys.stderr.flush()
        os._exit(130)
    return outcome.result()
