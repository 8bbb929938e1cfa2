import json
import pickle
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from books import command, make_book, swap

import jaxva
from jaxva import BookError, BookWarning
from jaxva.api.what_if import load_run, what_if
from jaxva.book.load import fingerprints
from jaxva.incremental.saved_file import FILE

TRADE = pd.DataFrame([{"trade_id": "NEW"} | swap(side="receive", notional=4e7)])
QUICK = {"break_even": False, "compare": False}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    book = make_book([swap(rate=0.1 / 3), swap(netting_set="BIRCH")], simulation={"paths": 256})
    return folder, book, jaxva.run(book, out=folder)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "run")


def edit_manifest(folder, **changes):
    with zipfile.ZipFile(folder / FILE) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["manifest.json"] = json.dumps(json.loads(members["manifest.json"]) | changes)
    with zipfile.ZipFile(folder / FILE, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def test_the_saved_run_holds_the_book_and_the_positions(original):
    folder, book, result = original
    saved = load_run(folder)
    assert fingerprints(saved.book) == fingerprints(book)
    assert saved.frame == result.saved.frame
    with np.load(folder / FILE, allow_pickle=False) as archive:
        position = archive["positions/0"]
    assert position[0] == pytest.approx(result.npv.npv.sum(), rel=1e-6)
    np.testing.assert_array_equal(saved.positions[3], result.saved.positions[3])


@pytest.mark.parametrize("where", [0.02, 0.1, 0.6, 0.95, None])
def test_a_damaged_run_is_refused(folder, where):
    data = bytearray((folder / FILE).read_bytes())
    if where is None:
        del data[len(data) // 2 :]
    else:
        with zipfile.ZipFile(folder / FILE) as archive:
            member = archive.infolist()[int(where * len(archive.infolist()))]
        data[member.header_offset + 100 + member.file_size // 2] ^= 1
    (folder / FILE).write_bytes(data)
    with pytest.raises(BookError, match=r"is damaged.*jaxva run BOOK"):
        what_if(folder, TRADE)


def test_an_unknown_format_and_a_folder_with_no_run_are_refused(folder, tmp_path):
    edit_manifest(folder, format=99)
    with pytest.raises(BookError, match=r"is in format 99.*Upgrade jaxva"):
        load_run(folder)
    with pytest.raises(BookError, match="holds no finished run"):
        load_run(tmp_path)


@pytest.mark.slow
def test_a_run_of_another_release_is_simulated_again(original, folder):
    edit_manifest(folder, jaxva="0.0.0")
    with pytest.warns(BookWarning, match="made by jaxva 0.0.0"):
        found = what_if(folder, TRADE, **QUICK)
    pd.testing.assert_frame_equal(found.incremental, what_if(original[0], TRADE, **QUICK).incremental)


def test_a_run_of_other_code_with_the_same_version_is_simulated_again(folder):
    edit_manifest(folder, code="0" * 64)
    with pytest.warns(BookWarning, match="with other code"):
        what_if(folder, TRADE, **QUICK)


def test_a_failed_rerun_leaves_the_earlier_run_whole(original, folder, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    earlier = (folder / FILE).read_bytes()
    monkeypatch.setattr("jaxva.api.publish.write_results", full)
    with pytest.raises(BookError, match="No space left"):
        jaxva.run(original[1], seed=2, out=folder)
    assert (folder / FILE).read_bytes() == earlier
    assert not list(folder.glob("*.partial"))


def test_a_pickled_result_keeps_its_tables_and_says_that_it_cannot_serve(original):
    copy = pickle.loads(pickle.dumps(original[2]))
    pd.testing.assert_frame_equal(copy.xva, original[2].xva)
    with pytest.raises(BookError, match="needs a finished run"):
        what_if(copy, TRADE)


@pytest.mark.thorough
def test_the_command_writes_the_tables_and_names_the_line_of_a_fault(original, tmp_path):
    TRADE.to_csv(tmp_path / "new.csv", index=False)
    done = command("what-if", original[0], tmp_path / "new.csv", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert "break_even" in done.stdout
    found = pd.read_csv(tmp_path / "out" / "incremental.csv")
    pd.testing.assert_frame_equal(found, what_if(original[0], TRADE, **QUICK).incremental, rtol=1e-4)
    assert {"transfer_prices.csv", "comparison.csv"} <= {path.name for path in (tmp_path / "out").iterdir()}

    TRADE.assign(index="USD-SOFT").to_csv(tmp_path / "new.csv", index=False)
    done = command("what-if", original[0], tmp_path / "new.csv", "--out", tmp_path / "out")
    assert done.returncode == 2
    assert 'new.csv, line 2 (trade NEW): index "USD-SOFT"' in done.stderr
