"""What the benchmarks share: synthetic books, whole processes timed, and a verdict on a ratio."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

import tomli_w

import jaxva
from jaxva.examples.case_study import write_book

SMALL = "--small" in sys.argv  # a smoke test: sizes are cut, and the ratios mean nothing
_SCRATCH = tempfile.TemporaryDirectory(prefix="jaxva-bench-")
SCRATCH = Path(_SCRATCH.name)
os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
compileall.compile_dir(jaxva.__path__[0], quiet=1)  # as installing a wheel does


class Measure(NamedTuple):
    seconds: float
    gigabytes: float


def swap_book(trades, sets, *, currency="USD", paths=65536, settings=None, **options):
    """The folder of a new book of the case study's swaps in one currency, with no collateral, summed on its 100 dates.

    EUR swaps are on EURIBOR. `settings` are laid over book.toml table by table; `options` go to `write_book`.
    """
    folder = Path(tempfile.mkdtemp(dir=SCRATCH))
    write_book(
        folder, trades, sets, **({"mix": {"swap": 1.0}, "currencies": (currency,), "collateral": False} | options)
    )
    document = tomllib.loads((folder / "book.toml").read_text())
    for table, values in [("simulation", {"paths": paths, "integration": "grid"}), *(settings or {}).items()]:
        document[table] = document.get(table, {}) | values
    (folder / "book.toml").write_text(tomli_w.dumps(document))
    return folder


def timed_process(*command):
    """Wall time and peak memory. Compiled code is kept between the processes of one benchmark, and no longer."""
    started = time.perf_counter()
    environment = os.environ | {"JAXVA_CACHE": str(SCRATCH / "cache")}
    child = subprocess.Popen(list(map(str, command)), env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{command} failed")
    return Measure(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9)


def timed(*arguments, out=SCRATCH / "out"):
    """`jaxva ARGUMENTS --out OUT` as a whole process."""
    measure = timed_process(sys.executable, "-m", "jaxva", *arguments, "--out", out)
    print(f"  jaxva {arguments[0]}: {measure.seconds:.1f} s, {measure.gigabytes:.2f} GB", flush=True)
    return measure


def verdict(what, ratio, *, at_most=None, at_least=None):
    met = ratio <= at_most if at_least is None else ratio >= at_least
    aim = f"at most {at_most:g}" if at_least is None else f"at least {at_least:g}"
    print(f"{what}: {ratio:.3g} ({aim}: {'met' if met else 'MISSED'})", flush=True)
