"""Pass frames between the devices far-tap and near-tap, late. It reads each delay from its input.

Not every kernel has netem, and VDE's wirefilter drops a quarter of the frames at these rates.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

TUNSETIFF, TUNSETOFFLOAD = 0x400454CA, 0x400454D0
TAP_WITH_OFFLOAD_HEADER = 0x0002 | 0x1000 | 0x4000
CHECKSUM_AND_SEGMENTATION = 0x01 | 0x02  # frames of 64 kB, so that Python keeps up


def open_tap(name):
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name, TAP_WITH_OFFLOAD_HEADER))
    fcntl.ioctl(tap, TUNSETOFFLOAD, CHECKSUM_AND_SEGMENTATION)
    return tap


def main():
    far, near = open_tap(b"far-tap"), open_tap(b"near-tap")
    seconds, waiting = 0.0, deque()
    while True:
        timeout = max(waiting[0][0] - time.monotonic(), 0) if waiting else None
        for ready in select.select([far, near, sys.stdin], [], [], timeout)[0]:
            if ready is sys.stdin:
                seconds = float(input())
                print("set", flush=True)
                continue
            due, other = time.monotonic() + seconds, near if ready == far else far
            with suppress(BlockingIOError):
                for _ in range(64):
                    waiting.append((due, other, os.read(ready, 70_000)))
        while waiting and waiting[0][0] <= time.monotonic():
            os.write(*waiting.popleft()[1:])


if __name__ == "__main__":
    main()
