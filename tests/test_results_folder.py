"""A results folder has one writer and one book, and faults of the machine get one line."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from books import command

import jaxva
from jaxva.report.ownership import LOCK

BOOK = Path(__file__).parent / "released" / "book"


@pytest.fixture(scope="module")
def books():
    first = jaxva.load(BOOK)
    return first, jaxva.load(first, trades=first.trades.assign(notional=2e7))


@pytest.mark.slow
def test_a_second_writer_is_refused_at_its_start(books, tmp_path):
    def intrude(done, total):
        with pytest.raises(jaxva.BookError, match="Another run is writing"):
            jaxva.run(books[1], out=tmp_path)
        if done == 1:
            refused.append(command("greeks", BOOK, "--out", tmp_path))

    refused = []
    result = jaxva.run(books[0], out=tmp_path, progress=intrude)
    assert refused[0].returncode == 2 and len(refused[0].stderr.splitlines()) == 1
    assert jaxva.load_run(tmp_path).digest == result.info["book"]


def test_the_lock_of_a_killed_writer_blocks_nothing(books, tmp_path):
    script = f"import filelock\nwith filelock.FileLock({str(tmp_path / LOCK)!r}): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(jaxva.BookError, match="Another run"):
            jaxva.check(books[0], out=tmp_path)
        holder.kill()
    assert jaxva.check(books[0], out=tmp_path).info["ok"]


@pytest.mark.slow
def test_a_batch_of_another_book_is_never_resumed(books, tmp_path):
    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    for name, book in zip("ab", books, strict=True):
        with pytest.raises(KeyboardInterrupt):
            jaxva.run(book, out=tmp_path / name, progress=stop)
    shutil.copy(tmp_path / "b/.unfinished/0.npz", tmp_path / "a/.unfinished")
    result = jaxva.run(books[0], out=tmp_path / "a", resume=True)
    assert result.info["resumed_batches"] == 1
    pd.testing.assert_frame_equal(result.xva, jaxva.run(books[0]).xva)


@pytest.mark.slow
def test_another_books_results_are_set_aside_and_the_same_books_stay(books, tmp_path):
    (tmp_path / "mine.csv").write_text("kept")
    jaxva.check(books[0], out=tmp_path)
    jaxva.run(books[0], out=tmp_path, seed=2)
    assert (tmp_path / "findings.csv").exists()
    jaxva.check(books[1], out=tmp_path)
    of_check = {"findings.csv", "missing_quotes.csv", "missing_fixings.csv", "check.json"}
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"mine.csv", "superseded", *of_check}
    assert jaxva.load_run(tmp_path / "superseded" / "run").book.trades.notional[0] == 1e8
    record = json.loads((tmp_path / "check.json").read_text())
    assert record["tables"] == ["findings", "missing_quotes", "missing_fixings"]
    assert len(record["code"]) == len(record["input_hashes"]["trades"]) == 64


def test_the_first_releases_results_are_set_aside_too(books, tmp_path):
    folder = shutil.copytree(BOOK.parent / "run", tmp_path / "out")
    jaxva.run(books[1], out=folder)
    assert not (folder / "incremental.csv").exists() and (folder / "superseded/run/incremental.csv").exists()


@pytest.mark.slow
def test_a_full_disk_gets_one_line_and_leaves_the_earlier_results(tmp_path):
    jaxva.run(BOOK, out=tmp_path)
    before = (tmp_path / "xva.csv").read_bytes()
    limited = ["sh", "-c", 'ulimit -f 8 && exec "$@"', "-", sys.executable, "-m", "jaxva"]
    done = subprocess.run([*limited, "run", BOOK, "--seed", "2", "--out", tmp_path], capture_output=True, text=True)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1, done.stderr
    assert (tmp_path / "xva.csv").read_bytes() == before and jaxva.load_run(tmp_path).sampling.seed == 1


def without_a_cache(**more):
    return {name: value for name, value in os.environ.items() if "CACHE" not in name and name != "HOME"} | more


@pytest.mark.slow
def test_a_command_runs_with_no_home_folder_and_with_one_that_cannot_be_written(tmp_path):
    homeless = "import pwd, sys; pwd.getpwuid = {}.__getitem__; from jaxva.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", homeless, "--help"], env=without_a_cache(), capture_output=True)
    assert done.returncode == 0, done.stderr
    (tmp_path / "file").touch()
    done = command("check", BOOK, env=without_a_cache(HOME=str(tmp_path / "file")))
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
def test_a_damaged_cache_heals_in_silence(tmp_path):
    command("check", BOOK, env=without_a_cache(HOME=str(tmp_path)))
    entry = max(tmp_path.rglob("*.executable"), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    done = command("check", BOOK, env=without_a_cache(HOME=str(tmp_path)))
    assert (done.returncode, done.stderr) == (0, "") and entry.stat().st_size > 100


@pytest.mark.slow
def test_a_process_that_is_ready_45_seconds_late_is_waited_for(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    script = (
        "import sys, time, jax, jaxva; from jaxva.cli.cluster import join; number = int(sys.argv[1]);"
        f"join({address!r}, 2, number); jax.devices(); time.sleep(45 * number);"
        f"jaxva.run({str(BOOK)!r}, out=sys.argv[2])"
    )
    direct = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    both = [subprocess.Popen([sys.executable, "-c", script, number, tmp_path], env=direct) for number in "01"]
    assert [process.wait(300) for process in both] == [0, 0] and (tmp_path / "xva.csv").exists()
