"""Hosts in network namespaces, on bridges of their own that have no way out.

    far hosts -- bridge -- delay -- bridge -- near hosts

The bridges lie in a namespace too, so the machine's own network is never touched.
"""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.processes import running

# Each host sees an empty folder in place of the network's, and has its own name.
ALONE = 'mount -t tmpfs none "$0" && cd "$0" && echo "$1" >/proc/sys/kernel/hostname && shift'


def missing_for_a_network():
    """What this machine lacks, if anything."""
    if os.name != "posix" or os.geteuid():
        return "network namespaces need root"
    return None if shutil.which("ip") else "ip is missing: apt-get install iproute2"


class Network:
    def __init__(self, folder, far, near, stack):
        self.folder, self._stack = folder, stack
        self._prefix = f"mgtiles-{secrets.token_hex(4)}"
        self._sides = dict.fromkeys(far, "far") | dict.fromkeys(near, "near")
        self._numbers = {host: number for number, host in enumerate(self._sides, 1)}
        for name in ("hub", *self._sides):
            subprocess.run(["ip", "netns", "add", self._namespace(name)], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", self._namespace(name)])
        for side in ("far", "near"):
            self._ip(
                "hub",
                f"link add {side} up type bridge",
                f"tuntap add {side}-tap mode tap",
                f"link set {side}-tap master {side} txqueuelen 10000 up",
            )
        for host in self._sides:
            self._connect(host)
        command = [sys.executable, "-I", Path(__file__).with_name("delay.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._delay = stack.enter_context(self.start("hub", command, sees_folder=True, **pipes))
        self.set_round_trip(0)

    def address(self, host):
        return f"10.77.0.{self._numbers[host]}"

    def set_round_trip(self, milliseconds):
        """Set the latency between the two sides."""
        print(milliseconds / 2000, file=self._delay.stdin, flush=True)
        assert self._delay.stdout.readline(), (self.folder / "hub.log").read_text()

    def cut(self, host):
        """Drop all of a host's packets, without telling either end."""
        self._ip("hub", f"link set dev {host} nomaster")

    def mend(self, host):
        self._ip("hub", f"link set dev {host} master {self._sides[host]}")

    def start(self, host, command, *, sees_folder=False, **options):
        """A context in which `command` runs on `host`, with its errors in HOST.log."""
        if not sees_folder:
            script = f'{ALONE} && exec "$@"'
            command = [
                "unshare",
                "--mount",
                "--uts",
                "sh",
                "-c",
                script,
                self.folder,
                host,
                *command,
            ]
        log = self._stack.enter_context((self.folder / f"{host}.log").open("a"))
        options = {"stdout": log, "stderr": log} | options
        mortal = "setpriv", "--pdeathsig", "KILL"  # even if this process is killed
        return running([*mortal, "ip", "netns", "exec", self._namespace(host), *command], **options)

    def _connect(self, host):
        def mac(host):
            return f"02:00:00:00:00:{self._numbers[host]:02x}"

        peer = f"peer name eth0 address {mac(host)} netns {self._namespace(host)}"
        self._ip("hub", f"link add name {host} up type veth {peer}")
        self.mend(host)
        others = (other for other in self._sides if other != host)
        self._ip(
            host,
            "link set lo up",
            f"address add {self.address(host)}/24 dev eth0",
            "link set eth0 up",
            *(f"neighbour add {self.address(o)} lladdr {mac(o)} dev eth0" for o in others),
        )

    def _namespace(self, host):
        return f"{self._prefix}-{host}"

    def _ip(self, host, *commands):
        batch = ["ip", "-netns", self._namespace(host), "-batch", "-"]
        subprocess.run(batch, input="\n".join(commands), text=True, check=True)


@contextmanager
def network(folder, far, near):
    with ExitStack() as stack:
        yield Network(folder, far, near, stack)
