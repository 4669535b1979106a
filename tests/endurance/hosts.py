"""The hosts that scripts/hosts.sh makes, as tests and benchmarks see them."""

import contextlib
import json
import os
import signal
import subprocess
import time
from pathlib import Path

FOLDER = os.environ.get("HPCCLUST_TEST_HOSTS")
HOSTS = ("node1", "node2", "node3") if FOLDER else ()


def on(host, command):
    return subprocess.check_output([f"{FOLDER}/on", host, command], text=True)


def processes(host):
    """Those that run on the host, oldest first, but for the one that keeps it alive."""
    keeper, found = int(Path(f"{FOLDER}/{host}.pid").read_text()), []
    network = os.readlink(f"/proc/{keeper}/ns/net")
    for pid in sorted(int(name) for name in os.listdir("/proc") if name.isdecimal()):
        with contextlib.suppress(OSError):
            if pid != keeper and os.readlink(f"/proc/{pid}/ns/net") == network:
                found.append(pid)
    return found


def send(pids, number):
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def clear(*hosts):
    """Kill whatever runs on these hosts, as Slurm does when a job ends."""
    deadline = time.monotonic() + 60
    while left := [pid for host in hosts for pid in processes(host)]:
        assert time.monotonic() < deadline
        send(left, signal.SIGKILL)
        time.sleep(0.05)


@contextlib.contextmanager
def dead(host):
    """The host loses its power: its wire goes first, so that nobody is told."""
    subprocess.check_call(["ip", "link", "set", host, "down"])
    try:
        clear(host)
        yield
    finally:
        subprocess.check_call(["ip", "link", "set", host, "up"])
        for other in HOSTS:
            on(other, "ip neighbour flush all")
        subprocess.check_call(["ip", "neighbour", "flush", "all"])


def received(host):
    """The bytes that have gone down the wire to the host."""
    (link,) = json.loads(subprocess.check_output(["ip", "-json", "-stats", "link", "show", host]))
    return link["stats64"]["tx"]["bytes"]
