import platform

import typer

from jaxva.cli.commands import cache
from jaxva.cli.display import show_lines, show_table


def command() -> None:
    """Show the versions, devices and cache, and check a small run and its gradient on each device."""
    from importlib.metadata import version

    import jax
    import pandas as pd

    from jaxva.api.doctor import checks
    from jaxva.engine.plan import SINGLE_PRECISION_FROM

    versions = (f"{name} {version(name)}" for name in ("jaxva", "jax", "jaxlib", "numpy", "pandas", "QuantLib"))
    show_lines(
        [
            f"Python {platform.python_version()} on {platform.system()} {platform.machine()}; {', '.join(versions)}.",
            f"Devices: {', '.join(f'{device} ({device.device_kind})' for device in jax.local_devices())}.",
            f"Precision: float64, with paths in float32 from {SINGLE_PRECISION_FROM} netting sets on.",
        ]
    )
    cache.command()
    found = list(checks())
    verdicts = ["ok" if check.passed else "WRONG" for check in found]
    show_table(pd.DataFrame(found).assign(verdict=verdicts), "A synthetic FX forward, against Black's formula")
    if "WRONG" in verdicts:
        show_lines(["Do not trust figures from a device marked WRONG. JAX_PLATFORMS=cpu keeps jaxva off a GPU."])
        raise typer.Exit(1)
    show_lines(["All figures agree."])
