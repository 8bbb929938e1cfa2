"""Starting the processes of a run, and joining them with `jax.distributed`."""

import os
import socket
import subprocess
import sys
import time

import jax

from jaxva.core.errors import BookError

_PATIENCE = 3600  # seconds for all processes to start
_POLL = 0.05  # seconds


def join(coordinator: str, processes: int, process_id: int | None) -> None:
    if process_id is None or not 0 <= process_id < processes or not coordinator.rpartition(":")[2].isdigit():
        raise BookError("--coordinator takes HOST:PORT, and needs --processes N and a --process-id from 0 to N - 1.")
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        coordinator_bind_address=coordinator,
        cluster_detection_method="deactivate",
        initialization_timeout=_PATIENCE,
    )


def launch(arguments: list[str], processes: int) -> int:
    """Run a command in that many processes on this machine, joined over loopback. Returns the worst status."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-m", "jaxva", *arguments, "--processes", str(processes), "--coordinator", address]
    direct = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    children = [subprocess.Popen([*command, "--process-id", str(number)], env=direct) for number in range(processes)]
    try:
        while None in (codes := [child.poll() for child in children]) and not any(codes):
            time.sleep(_POLL)
        return max(abs(code or 0) for code in codes)
    finally:
        for child in children:
            child.kill()
            child.wait()
