"""Devices, processes, precision, checkpoints and the command line leave the numbers alone."""

import json
import os
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest
from books import REFERENCE, command

import jaxva

BOOK, PATHS = REFERENCE / "csa", 16384


@pytest.fixture(scope="module")
def plain():
    return jaxva.run(BOOK, paths=PATHS)


def assert_written(folder, result):
    for name in ("npv", "xva", "exposure"):
        found = pd.read_csv(folder / f"{name}.csv").select_dtypes(float)
        np.testing.assert_allclose(found, result.tables[name][found.columns], rtol=1e-9)


@pytest.mark.thorough
def test_the_command_writes_the_same_tables_on_two_devices(plain, tmp_path):
    done = command("run", BOOK, "--paths", PATHS, "--out", tmp_path, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"})
    assert done.returncode == 0 and "ucva" in done.stdout, done.stderr
    assert len(json.loads((tmp_path / "run.json").read_text())["devices"]) == 2
    assert_written(tmp_path, plain)


@pytest.mark.slow
def test_two_processes_on_loopback_agree_with_one(plain, tmp_path):
    done = command("run", BOOK, "--paths", PATHS, "--out", tmp_path, "--processes", 2, timeout=300)
    assert done.returncode == 0, done.stderr
    assert len(json.loads((tmp_path / "run.json").read_text())["devices"]) == 2
    assert_written(tmp_path, plain)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_numbers(tmp_path):
    arguments = ["run", str(BOOK), "--paths", str(8 * PATHS), "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "jaxva", *arguments]) as process:
        while process.poll() is None and not (tmp_path / ".unfinished" / "15.npz").exists():
            time.sleep(0.005)
        process.kill()
    assert not (tmp_path / "xva.csv").exists()
    assert command(*arguments, "--resume").returncode == 0
    assert 16 <= json.loads((tmp_path / "run.json").read_text())["resumed_batches"] < 32
    assert_written(tmp_path, jaxva.run(BOOK, paths=8 * PATHS))


def test_resuming_refuses_other_inputs_and_repeats_damaged_blocks(plain, tmp_path):
    def stop(done, total):
        if done == total // 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxva.run(BOOK, paths=PATHS, out=tmp_path, progress=stop)
    with pytest.raises(jaxva.BookError, match="other inputs: settings changed"):
        jaxva.run(BOOK, paths=PATHS, seed=2, out=tmp_path, resume=True)
    (tmp_path / ".unfinished" / "3.npz").write_bytes(b"damaged")
    assert jaxva.run(BOOK, paths=PATHS, out=tmp_path, resume=True).info["resumed_batches"] == 15
    assert_written(tmp_path, plain)
    assert not (tmp_path / ".unfinished").exists()


@pytest.mark.thorough
def test_single_precision_stays_inside_its_bound(plain):
    single = jaxva.run(jaxva.load(BOOK, settings={"simulation": {"precision": "float32"}}), paths=PATHS)
    rows = plain.xva.metric.isin(["ucva", "dva", "fca", "fba", "fva"])
    np.testing.assert_allclose(single.xva.value[rows], plain.xva.value[rows], rtol=1e-4)


@pytest.mark.thorough
def test_the_pure_function_gives_the_numbers_of_a_run_under_jit_and_vmap(plain):
    price, quotes = jaxva.pricer(BOOK, paths=PATHS)
    totals = plain.xva[plain.xva.level == "book"].set_index("metric").value
    both = jax.jit(jax.vmap(lambda bump: price(quotes.shifted(("hazard", "ALDER"), bump))))(np.array([0, 0.01]))
    assert (both.ucva[0], both.fva[0]) == pytest.approx((totals["ucva"], totals["fva"]), rel=1e-9)
    assert both.ucva[1] > both.ucva[0]


def test_the_block_follows_the_memory_budget_and_a_run_that_cannot_fit_is_refused(plain):
    def run(gigabytes):
        return jaxva.run(jaxva.load(BOOK, settings={"simulation": {"memory_gb": gigabytes}}), paths=PATHS)

    assert run(0.56).info["block_paths"] < plain.info["block_paths"]
    with pytest.raises(jaxva.BookError, match=r"needs about 0\.5\d GB"):
        run(0.1)


def test_importing_and_running_leave_jax_as_it_was_and_the_pricer_asks_for_64_bits(plain):
    script = "import jax, jaxva, sys; sys.exit(jax.config.jax_enable_x64)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
    with jax.enable_x64(False):
        pd.testing.assert_frame_equal(jaxva.run(BOOK, paths=PATHS).xva, plain.xva)
        with pytest.raises(RuntimeError, match="jax_enable_x64"):
            jaxva.pricer(BOOK)


def test_bad_input_ends_with_status_2_and_a_message(tmp_path):
    done = command("run", tmp_path)
    assert done.returncode == 2 and "book.toml" in done.stderr and "Traceback" not in done.stderr
