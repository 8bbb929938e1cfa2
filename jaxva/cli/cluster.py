"""Starting the processes of a run, and joining them with `jax.distributed`."""

import inspect
import io
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Annotated, cast

import typer

import jaxva
from jaxva.core import activity
from jaxva.core.errors import BookError

_PATIENCE = 3600  # seconds for all processes to start
_POLL = 0.05  # seconds


def join(coordinator: str, processes: int, process_id: int | None) -> None:
    if process_id is None or not 0 <= process_id < processes or not coordinator.rpartition(":")[2].isdigit():
        raise BookError("--coordinator takes HOST:PORT, and needs --processes N and a --process-id from 0 to N - 1.")
    import jax

    if process_id:
        os.environ[activity.SETTING] = "off"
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


def on_a_cluster(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with the options that share its paths between processes. Only the first shows its results."""

    def options(
        processes: Annotated[int, typer.Option(min=1, max=32, help="Share the paths between this many processes.")] = 1,
        coordinator: Annotated[
            str | None, typer.Option(metavar="HOST:PORT", help="On a cluster: process 0's address.")
        ] = None,
        process_id: Annotated[int | None, typer.Option(help="On a cluster: this process's number, from 0.")] = None,
    ) -> None: ...

    @wraps(command)
    def shared(processes: int, coordinator: str | None, process_id: int | None, **given: object) -> None:
        if coordinator is not None:
            join(coordinator, processes, process_id)
        elif process_id is not None:
            raise BookError("--process-id needs --coordinator HOST:PORT.")
        elif processes > 1:
            from jaxva.report.ownership import sole_writer

            with sole_writer(cast(Path, given["out"])):  # so that a folder in use, or a bad book, is reported once
                if "book" in given:
                    jaxva.load(cast(Path, given["book"]))
            raise typer.Exit(launch(sys.argv[1:], processes))
        with redirect_stdout(io.StringIO()) if process_id else nullcontext():
            command(**given)

    parameters = [*inspect.signature(command).parameters.values(), *inspect.signature(options).parameters.values()]
    shared.__dict__["__signature__"] = inspect.Signature(parameters)
    shared.__annotations__ = command.__annotations__ | options.__annotations__
    return shared
