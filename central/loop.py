"""A thread that repeats one step, and outlives whatever the step raises."""

import logging
import threading
from collections.abc import Callable
from typing import Self

from central.store import StoreError

log = logging.getLogger(__name__)

RETRY_S = 1.0


class Loop:
    def __init__(self, name: str, step: Callable[[], None], pause_s: float) -> None:
        self.error: str | None = None
        """Why the last step failed. It is logged once, not at every try."""
        self._name, self._step, self._pause_s = name, step, pause_s
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def wake(self) -> None:
        """Cut the pause short."""
        if not self._woken.is_set():
            self._woken.set()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._woken.set()
        self._thread.join(10)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                self._step()
            except Exception as error:
                expected = isinstance(error, StoreError | OSError)
                cause = str(error) if expected else repr(error)
                if cause != self.error:
                    log.error("%s failed, and keeps trying: %s", self._name, cause, exc_info=not expected)
                self.error = cause
                self._stopping.wait(RETRY_S)
            else:
                if self.error:
                    log.info("%s works again.", self._name)
                self.error = None
                self._woken.wait(self._pause_s)
