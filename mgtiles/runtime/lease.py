"""The right to work on a target, held by one job at a time.

A lease is a numbered claim file, created exclusively. Taking over from a dead job creates the next
number and removes the old, which is how that job's surviving workers learn to stop.
"""

from __future__ import annotations

import contextlib
import errno
import json
import logging
import secrets
import socket
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

from mgtiles.io import Location

logger = logging.getLogger("mgtiles")

BEAT_SECONDS = 3.0
SILENT_SECONDS = 30.0  # a job on another machine that is silent for so long is dead
CLOCK_SLACK_SECONDS = 600.0
TRUST_SECONDS = 2.0  # for which a worker relies on one look at a claim in an object store
RELEASED = b"released"

_last_held: tuple[LeaseToken | None, float] = None, 0.0


@dataclass(frozen=True)
class LeaseToken:
    """What a task carries to prove that its job still holds the claim."""

    file: Location
    content: bytes

    def holds(self) -> bool:
        try:
            return self.file.read_bytes() == self.content
        except FileNotFoundError:
            return False

    def check(self) -> None:
        """Raise unless the claim holds. A remote one is not asked for again within a moment."""
        global _last_held
        now, (token, asked) = time.monotonic(), _last_held
        if not self.file.is_local and token == self and now - asked < TRUST_SECONDS:
            return
        if not self.holds():
            raise PermissionError(
                errno.EPERM,
                f"this job no longer holds {self.file}: another took over, "
                "or this worker cannot see that folder",
            )
        _last_held = self, now


class Lease:
    def __init__(self, folder: Location, target: Location) -> None:
        """Take the claim in `folder`, or raise if a live job has it."""
        last = max(_numbers(folder), default=0)
        busy = BlockingIOError(f"another job is writing {target}: wait for it, or stop it first")
        if last and _is_alive(folder, last):
            raise busy
        self.number = last + 1
        owner = {
            "machine": _machine(),
            "pid": psutil.Process().pid,
            "started": _started(psutil.Process()),
            "token": secrets.token_hex(8),
        }
        self.token = LeaseToken(folder / f"claim-{self.number}", json.dumps(owner).encode())
        try:
            self.token.file.create_exclusive(self.token.content)
        except FileExistsError:
            raise busy from None
        numbers = _numbers(folder)
        if max(numbers) > self.number:
            self.token.file.remove()
            raise busy
        for number in set(numbers) - {self.number}:
            (folder / f"claim-{number}").remove()
            (folder / f"beat-{number}").remove()
        if last and not folder.is_local:
            time.sleep(TRUST_SECONDS)  # until the last job's workers have all looked again
        self._beat = folder / f"beat-{self.number}"
        self._silenced = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def _keep_beating(self) -> None:
        while not self._silenced.wait(BEAT_SECONDS):
            with contextlib.suppress(OSError):  # a full disk is the tasks' to report
                if self.token.holds():
                    self._beat.write_bytes(str(time.time()).encode())

    def stop_heartbeat(self) -> None:
        self._silenced.set()
        self._heart.join()

    def release(self) -> None:
        """The file stays, so that the next claim gets a new number."""
        self.stop_heartbeat()
        if self.token.holds():
            try:
                self.token.file.write_bytes(RELEASED)
            except OSError:  # a full disk still allows a removal
                self.token.file.remove()


def _numbers(folder: Location) -> list[int]:
    tails = (name.removeprefix("claim-") for name in folder.children() if name.startswith("claim-"))
    return [int(tail) for tail in tails if tail.isdigit()]


def _machine() -> str:
    """A name for the space in which process ids mean the same."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(str(Path("/proc/self/ns/pid").stat().st_ino))
    return " ".join(parts)


def _started(process: psutil.Process) -> float:
    """Counted from boot, because the wall clock may be set meanwhile."""
    return process.create_time() - psutil.boot_time()


def _read(file: Location) -> bytes | None:
    try:
        return file.read_bytes()
    except FileNotFoundError:
        return None


def _is_alive(folder: Location, number: int) -> bool:
    content = _read(folder / f"claim-{number}")
    if content in (None, RELEASED):
        return False
    with contextlib.suppress(ValueError):  # a kill can leave the file empty
        owner = json.loads(content or b"")
        if owner["machine"] == _machine():
            return _is_running(owner["pid"], owner["started"])
    return _is_beating(folder / f"beat-{number}")


def _is_running(pid: int, started: float) -> bool:
    try:
        process = psutil.Process(pid)
        return abs(_started(process) - started) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _is_beating(file: Location) -> bool:
    last = _read(file)
    if last is not None and time.time() - float(last) > CLOCK_SLACK_SECONDS:
        return False
    logger.info("waiting up to %.0f s to see whether another machine's job lives", SILENT_SECONDS)
    deadline = time.monotonic() + SILENT_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 6)
        if _read(file) != last:
            return True
    return False
