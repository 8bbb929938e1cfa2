"""The tests are strict, so that the library need impose nothing on its callers."""

import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from jaxva.core.compiler import compiled

os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")  # halves the time to compile
CACHES = Path(__file__).parents[1] / ".pytest_cache"
os.environ.setdefault("JAXVA_CACHE", str(CACHES / "jaxva"))
os.environ.setdefault("JAXVA_CACHE_GB", "4")
# JAX's own cache keeps what the tests compile themselves. With JAXVA_CACHE=off it keeps all, and outlasts an edit.
jax.config.update("jax_compilation_cache_dir", os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(CACHES / "jax")))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def _forget_compiled_code():
    """Each executable holds memory maps, of which a process has a limited number."""
    yield
    jax.clear_caches()
    compiled.cache_clear()
