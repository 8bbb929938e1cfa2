"""The command line. Each module in `commands` is one command, named after it."""

import ctypes
import gc
import importlib
import pkgutil
import platform
import sys
import warnings
from collections.abc import Callable
from functools import partial

import typer

from jaxva.cli import commands
from jaxva.cli.cache import healed, keep_compiled_code
from jaxva.core.errors import BookError, BookWarning

_ALLOCATOR = {"M_TRIM_THRESHOLD": (-1, 2**31 - 1), "M_MMAP_MAX": (-4, 0), "M_ARENA_MAX": (-8, 1)}


def application() -> typer.Typer:
    app = typer.Typer(
        help="A whole bank's XVA, and its derivative to every market quote.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 120},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name.replace("_", "-"))(
            importlib.import_module(f"{commands.__name__}.{module.name}").command
        )
    return app


def main() -> None:
    gc.freeze()  # the modules hold no garbage, and each collection, the one at exit too, would walk them all
    gc.set_threshold(50_000)
    _keep_freed_memory()
    keep_compiled_code()
    warnings.showwarning = partial(_show_warning, warnings.showwarning)
    try:
        application()(prog_name="jaxva")
    except BookError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"{error.filename or 'A file'} cannot be used: {error.strerror or error}.", file=sys.stderr)
        sys.exit(2)


def _show_warning(usual: Callable[..., None], message: Warning | str, category: type[Warning], *where: object) -> None:
    if issubclass(category, BookWarning):
        print(f"Warning: {message}", file=sys.stderr)
    elif not healed(str(message)):
        usual(message, category, *where)


def _keep_freed_memory() -> None:
    """XLA allocates each block's arrays anew. Left to itself glibc maps them afresh, and every page faults again."""
    if platform.libc_ver()[0] == "glibc":
        for option, value in _ALLOCATOR.values():
            ctypes.CDLL(None).mallopt(option, value)
