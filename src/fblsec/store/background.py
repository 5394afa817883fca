"""Write to MLflow from a second process, while this one runs the next job.

Most of the time of a write is spent in MLflow's Python code, so a thread would not help. The
second process makes the same calls of the public client, in the same order. It ends when its input
does. So if this process is killed, the writes that it has handed over are still made.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from mlflow import MlflowClient

from fblsec.store.store import Store
from fblsec.support.errors import StoreError

# The second process needs seconds to start, which pays only for at least this many runs.
MIN_RUNS = 20
_MAX_PENDING_WRITES = 12
_DONE = b"."  # the second process prints this when it is ready, and after each write


class Write(NamedTuple):
    """One call of MLflow's client for a run: `client.<method>(run_id, **arguments)`."""

    run_id: str
    method: str
    arguments: dict[str, Any]

    def apply(self, client: MlflowClient) -> None:
        """Make the call."""
        getattr(client, self.method)(self.run_id, **self.arguments)


class BackgroundWriter:
    """The second process. If it fails, this process makes the writes that are still pending.

    Attributes:
        failures: for each run that could not be written, the cause by the run's id.
    """

    def __init__(self, store: Store) -> None:
        self.failures: dict[str, str] = {}
        self._store = store
        self._pending: deque[Write] = deque()
        self._replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._is_ready = False
        self._has_ended = False
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C must not stop it before the pending writes are made
        )
        self._send(store.url)
        self._reader = threading.Thread(target=self._read_replies, daemon=True)
        self._reader.start()

    def submit(self, write: Write) -> bool:
        """Hand a write over. Return False if the caller must make it, as no process is ready."""
        while not self._has_ended and (
            not self._replies.empty() or len(self._pending) >= _MAX_PENDING_WRITES
        ):
            self._take_reply()
        if write.run_id in self.failures:  # a run that lacks a part must not be marked finished
            return True
        if self._has_ended or not self._is_ready:
            return False
        self._pending.append(write)
        self._send(write)
        return True

    def close(self) -> None:
        """Wait until every write has been made or has failed, and end the process."""
        with suppress(OSError):
            self._process.stdin.close()
        while self._pending:
            self._take_reply()
        self._process.kill()
        self._process.wait()
        self._reader.join()
        self._process.stdout.close()

    def _send(self, message: object) -> None:
        """Send a message. If the process has ended, `_take_reply` will notice that."""
        with suppress(OSError):
            self._process.stdin.write(pickle.dumps(message))
            self._process.stdin.flush()

    def _read_replies(self) -> None:
        """Queue each reply of the process, and an empty one when it has ended."""
        while reply := self._process.stdout.read(1):
            self._replies.put(reply)
        self._replies.put(b"")

    def _take_reply(self) -> None:
        """Wait for the next reply, and act on it."""
        if self._replies.get() != _DONE:
            self._has_ended = True
            self._make_pending_writes()
        elif self._is_ready:
            self._pending.popleft()
        else:
            self._is_ready = True

    def _make_pending_writes(self) -> None:
        """Make the writes that the process has not confirmed. Repeating a write adds nothing."""
        while self._pending:
            write = self._pending.popleft()
            if write.run_id in self.failures:
                continue
            try:
                with self._store.errors():
                    write.apply(self._store.client)
            except StoreError as error:
                self.failures[write.run_id] = str(error)


_active_writers: list[BackgroundWriter] = []


@contextmanager
def writing_in_background(store: Store, is_worthwhile: bool) -> Iterator[dict[str, str]]:
    """Let `write_soon` use a second process. All writes are complete when the `with` block ends.

    Yields:
        The cause for each run that could not be written, by its id. Read it after the block.
    """
    if not is_worthwhile:
        yield {}
        return
    writer = BackgroundWriter(store)
    _active_writers.append(writer)
    try:
        yield writer.failures
    finally:
        _active_writers.pop()
        writer.close()


def write_soon(store: Store, run_id: str, method: str, **arguments: Any) -> None:
    """Call a method of MLflow's client for a run: in the second process if there is one."""
    write = Write(run_id, method, arguments)
    if _active_writers and _active_writers[-1].submit(write):
        return
    with store.errors():
        write.apply(store.client)


def _serve() -> None:
    """Make the writes that arrive on the standard input, until it ends or a write fails."""
    replies = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a library's output is not a reply
    client = MlflowClient(pickle.load(sys.stdin.buffer))
    with suppress(EOFError):
        while True:
            with suppress(BrokenPipeError):  # the first process has died
                os.write(replies, _DONE)
            pickle.load(sys.stdin.buffer).apply(client)


if __name__ == "__main__":
    _serve()
