"""Telling a run or a trial whose process has died from one that is still at work."""

import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

BEAT_SECONDS = 30
SILENCE_SECONDS = 300  # after which a process on another machine counts as dead


@cache
def _machine() -> str:
    """What makes a process id mean one thing: the host, its boot and the container."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text()[:8])
        parts.append(str(Path("/proc/self/ns/pid").stat().st_ino))
    return "/".join(parts)


def _birth(process: psutil.Process) -> float:
    """Seconds after boot, which setting the clock does not change."""
    return round(process.create_time() - psutil.boot_time(), 2)


def pulse() -> str:
    """Who is at work, and the time now."""
    process = {"machine": _machine(), "pid": os.getpid(), "birth": _birth(psutil.Process())}
    return json.dumps(process | {"beat": round(time.time())})


def has_died(last_pulse: str) -> bool:
    """On this machine the process is looked up; elsewhere its silence decides."""
    owner = json.loads(last_pulse)
    if owner["machine"] != _machine():
        return time.time() - owner["beat"] > SILENCE_SECONDS
    try:
        process = psutil.Process(owner["pid"])
        return process.status() == psutil.STATUS_ZOMBIE or abs(_birth(process) - owner["birth"]) > 2
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False


@contextmanager
def beating(record: Callable[[str], object]) -> Iterator[None]:
    """Record a pulse every BEAT_SECONDS. A beat that fails is only a beat missed."""

    def beat() -> None:
        while not stopped.wait(BEAT_SECONDS):
            with suppress(Exception):
                record(pulse())

    stopped = threading.Event()
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        stopped.set()
