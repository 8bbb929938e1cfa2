"""Compiled code: found again without a trace, never stale, and kept where only the user can write."""

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxva
from jaxva.api.example import writers
from jaxva.cli.commands.example import NAMES
from jaxva.core import activity, cache, provenance
from jaxva.core.compiler import Compiled
from jaxva.core.metric import Metric
from jaxva.core.numerics import decay_ratio, pick, ramp

X = np.linspace(-1, 1, 5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXVA_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def anew(function, *given):
    """As a new process would call it, with nothing in memory."""
    return np.asarray(Compiled(function, "brief")(*given))


def jaxva_command(*words, **more):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True, **more)


def test_a_hit_needs_no_trace_and_gives_the_same_numbers(monkeypatch):
    first = anew(ramp, X, 2.0)
    monkeypatch.setattr(Compiled, "_compile", None)
    np.testing.assert_array_equal(anew(ramp, X, 2.0), first)
    np.testing.assert_allclose(anew(ramp, 2 * X, 2.0), 0.5 + X / 2)


def test_a_static_value_a_shape_a_precision_and_a_setting_of_jax_each_have_their_own_entry():
    np.testing.assert_allclose(anew(ramp, X, 2.0), 0.5 + X / 4)
    np.testing.assert_allclose(anew(ramp, X, 4.0), 0.5 + X / 8)
    assert anew(ramp, X[:3], 4.0).shape == (3,) and anew(ramp, X.astype("f4"), 4.0).dtype == "f4"
    assert anew(pick, np.arange(3), -1, 1).dtype != anew(pick, np.arange(3), -1, 1.0).dtype
    with jax.enable_x64(False):
        assert anew(ramp, X, 4.0).dtype == "f4"
    assert len(cache.entries()) == 7


def test_nothing_with_a_users_function_in_it_is_kept():
    for scale in (1, 2):
        metric = Metric("own", lambda x, scale=scale: scale * x)
        np.testing.assert_array_equal(anew(lambda metric, x: metric.function(x), metric, X), scale * X)
        np.testing.assert_array_equal(Compiled(jaxva.core.compiler.arrays_of, "brief")((metric, X))[0], X)
    assert not cache.entries()


def test_a_process_whose_source_was_edited_after_its_import_keeps_away_from_the_cache(monkeypatch):
    monkeypatch.setattr(provenance, "IMPORTED_AT", 0)
    np.testing.assert_allclose(anew(ramp, X, 2.0), 0.5 + X / 4)
    assert not cache.entries()


@pytest.mark.slow
def test_an_edit_to_the_source_meets_no_stale_code(tmp_path):
    shutil.copytree(Path(jaxva.__file__).parent, tmp_path / "jaxva")
    script = (
        "import numpy; from jaxva.core.compiler import compiled; from jaxva.core.numerics import ramp;"
        "print(compiled(ramp)(numpy.zeros(()), 1.0))"
    )
    assert jaxva_command("-c", script, cwd=tmp_path).stdout == "0.5\n" and len(cache.entries()) == 1
    source = tmp_path / "jaxva" / "core" / "numerics.py"
    source.write_text(source.read_text().replace("0.5 + x", "0.25 + x"))
    assert jaxva_command("-c", script, cwd=tmp_path).stdout == "0.25\n"


@pytest.mark.parametrize("damage", ["cut", "flipped", "emptied", "another's"])
def test_a_damaged_entry_is_not_used_and_heals(damage, monkeypatch):
    anew(decay_ratio, X)
    (other,) = cache.entries()
    anew(ramp, X, 2.0)
    (entry,) = set(cache.entries()) - {other}
    whole = entry.read_bytes()
    flipped = whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]
    entry.write_bytes({"cut": whole[:100], "flipped": flipped, "emptied": b"", "another's": other.read_bytes()}[damage])
    np.testing.assert_allclose(anew(ramp, X, 2.0), 0.5 + X / 4)
    monkeypatch.setattr(Compiled, "_compile", None)
    np.testing.assert_allclose(anew(ramp, X, 2.0), 0.5 + X / 4)


def test_code_that_jaxs_own_cache_has_too_is_kept_whole():
    before = jax.config.values["jax_persistent_cache_min_compile_time_secs"]
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        first = anew(decay_ratio, X)
        cache.shrink_to(0)
        anew(decay_ratio, X)
        np.testing.assert_array_equal(anew(decay_ratio, X), first)
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", before)


def test_a_folder_that_others_can_write_to_is_not_used(folder):
    cache.write("key", b"code")
    assert cache.read("key") == b"code" and folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert cache.read("key") is None


def test_the_cache_never_follows_the_working_folder_and_can_be_turned_off(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXVA_CACHE", "out")
    with pytest.raises(jaxva.BookError, match="full path"):
        cache.location()
    for name, value in {"JAXVA_CACHE": "", "JAX_COMPILATION_CACHE_DIR": "out", "XDG_CACHE_HOME": "."}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache.location() == tmp_path / ".cache" / "jaxva"
    monkeypatch.setenv("JAXVA_CACHE", "off")
    anew(ramp, X, 2.0)
    assert not list(tmp_path.iterdir())


def test_the_entries_used_longest_ago_go_first(monkeypatch, folder):
    monkeypatch.setenv("JAXVA_CACHE_GB", "2.5e-6")
    for age, key in ((20, "a"), (10, "b")):
        cache.write(key, bytes(1000))
        os.utime(folder / f"{key}.executable", (time.time() - age,) * 2)
    cache.read("a")
    cache.write("c", bytes(1000))
    assert {path.stem for path in cache.entries()} == {"a", "c"}


def test_writers_at_once_never_leave_a_reader_half_an_entry():
    def write_and_read(number):
        cache.write("key", bytes([number]) * 100_000)
        return cache.read("key")

    with ThreadPoolExecutor(4) as pool:
        assert all(len(own) == 100_000 and len(set(own)) == 1 for own in pool.map(write_and_read, range(40)))


def test_the_command_shows_and_clears_only_the_caches_own_files(folder):
    cache.write("key", bytes(2_000_000))
    (folder / "notes.txt").touch()
    assert f"{folder}: 1 entries, 2.0 MB" in jaxva_command("-m", "jaxva", "cache").stdout
    assert "0 entries" in jaxva_command("-m", "jaxva", "cache", "--clear").stdout
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("words", [["--help"], ["--version"], ["run", "--help"], ["cache"]])
def test_help_and_version_load_no_numerical_library(words):
    done = jaxva_command("-X", "importtime", "-m", "jaxva", *words)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout and "typer" in loaded and not loaded & {"numpy", "jax", "pandas", "scipy", "QuantLib"}


def test_the_help_names_every_example():
    assert list(NAMES) == list(writers())


@pytest.mark.parametrize(("hidden", "setting", "seen"), [(False, "", True), (True, "", False), (False, "off", False)])
def test_a_wait_is_shown_on_a_terminal_and_a_moment_is_not(hidden, setting, seen, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("JAXVA_PROGRESS", setting)
    time.sleep(0.3)
    with activity.doing("A moment"):
        pass
    with activity.doing("Working", hidden), activity.doing("Compiling"):
        time.sleep(2)
    shown = capsys.readouterr().err
    assert "A moment" not in shown and ("Compiling (" in shown) == seen


@pytest.mark.slow
def test_a_wait_is_shown_under_a_notebooks_cell_and_then_cleared():
    import nbclient
    import nbformat

    code = "import time\nfrom jaxva.core.activity import doing\nwith doing('Compiling'): time.sleep(2)"
    notebook, shown = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            shown.append(message["content"].get("data", {}).get("text/plain"))
            return super().process_message(message, *rest)

    Client(notebook).execute()
    assert any(text and text.startswith("Compiling (") for text in shown)
    assert [own.data["text/plain"] for own in notebook.cells[0].outputs] == [""]
