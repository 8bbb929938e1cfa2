"""The command line. Each module in `commands` is one command, named after it."""

import atexit
import gc
import importlib
import pkgutil
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Annotated

import typer

from jaxva.cli import commands
from jaxva.core.allocator import keep_freed_memory
from jaxva.core.errors import BookError, BookWarning

_ALLOCATIONS = 1_000_000  # between collections of garbage: more than importing the libraries makes


def application() -> typer.Typer:
    app = typer.Typer(
        help="A whole bank's XVA, and its derivative to every market quote.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 120},
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name.replace("_", "-"))(
            importlib.import_module(f"{commands.__name__}.{module.name}").command
        )
    return app


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"jaxva {version('jaxva')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """The options that come before any command."""


def main() -> None:
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)  # the collections at exit would walk every module's objects, to free nothing of use
    keep_freed_memory()
    warnings.showwarning = partial(_show_warning, warnings.showwarning)
    try:
        application()(prog_name="jaxva")
    except BookError as error:
        print(error, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"{error.filename or 'A file'} cannot be used: {error.strerror or error}.", file=sys.stderr)
        sys.exit(2)


def _show_warning(usual: Callable[..., None], message: Warning | str, category: type[Warning], *where: object) -> None:
    if issubclass(category, BookWarning):
        print(f"Warning: {message}", file=sys.stderr)
    elif "persistent compilation cache" not in str(message):  # JAX's own, if the user has set it, only saves time
        usual(message, category, *where)
