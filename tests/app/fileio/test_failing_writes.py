"""A failure at each file operation of each writer in turn leaves the old state or the new one."""

import shutil
from functools import cache, partial

import numpy as np
import pytest
import scipy.io

import mpsctl
from mps_analysis.dictionary import cache as dictionary_cache
from mps_analysis.dictionary.entry import Entry
from mps_analysis.showing.chart import Chart, Panels
from mpsctl.display.blocks import Plot, Section, View
from mpsctl.fileio.new_files import explaining_failure
from mpsctl.fileio.toml import load_toml
from mpsctl.gui.logic.sheets import save_figure
from mpsctl.protocol import save_protocol
from mpsctl.rigs import loading
from mpsctl.storage.run import Run
from mpsctl.views.html import write_page
from tests.app.fileio.failing_disk import FAILURES, each_failure, without_links
from tests.app.storage.vials import KEPT, PROTOCOL

EMPTY = Panels([Chart("x", "y")], simulated=True)


@cache
def signals():
    return mpsctl.read_signals(KEPT / "run-1.h5")


@cache
def fit():
    return mpsctl.load_fit(KEPT / "fit-1.h5")


def write_page_and_figure(path):
    view = View(
        title="A page",
        sections=[Section("One", [Plot("empty", lambda: EMPTY, "Nothing")])],
        data={},
        simulated=True,
    )
    write_page(view, path, figures_dir=path.parent, figure_format="svg")


def save_a_record(path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "records_folder", lambda _: path.parent)
        loading.save_record(Run(KEPT / "run-1.h5").rig.records.delay, path)


# For each name: how it is written, and what is true of it only if it is whole.
NEW_FILES = {
    "fit.h5": (lambda path: mpsctl.save_fits(fit(), path), mpsctl.load_fit),
    "table.csv": (
        lambda path: mpsctl.export(signals(), path),
        lambda path: len(mpsctl.read_signals(path)) == 2,
    ),
    "tables.mat": (lambda path: mpsctl.export(signals(), path), scipy.io.loadmat),
    "two.mdf": (lambda path: mpsctl.export(signals(), path), mpsctl.read_signals),
    "protocol.toml": (
        lambda path: save_protocol(PROTOCOL, path),
        lambda path: mpsctl.load_protocol(path).samples == PROTOCOL.samples,
    ),
    "page.html": (
        write_page_and_figure,
        lambda path: path.read_bytes().rstrip().endswith((b"html>", b"svg>")),
    ),
    "record": (save_a_record, lambda path: load_toml(path)["kind"] == "delay"),
    "figure.svg": (lambda path: save_figure(EMPTY, path), lambda path: b"</svg>" in path.read_bytes()),
}


def check_new_file(folder, name, failure):
    write, is_whole = NEW_FILES[name]
    expected = 2 if name in ("two.mdf", "page.html") else 1
    empty = partial(shutil.rmtree, folder, ignore_errors=True)
    for went_through in each_failure(lambda: write(folder / name), empty, **FAILURES[failure]):
        files = list(folder.glob("[!.]*"))
        assert all(map(is_whole, files))
        if went_through:
            assert len(files) == expected
        elif failure == "once":
            assert not files


@pytest.mark.parametrize("name", NEW_FILES)
def test_each_new_file(tmp_path, name):
    check_new_file(tmp_path / "new", name, "once")


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("failure", FAILURES)
def test_each_way_to_fail(tmp_path, monkeypatch, failure, has_links):
    if not has_links:
        without_links(monkeypatch)
    check_new_file(tmp_path / "new", "protocol.toml", failure)


@pytest.mark.parametrize("failure", ["once", "lasting"])
def test_an_entry_of_the_dictionarys_cache(tmp_path, monkeypatch, failure):
    monkeypatch.setenv("MPSCTL_CACHE_DIR", str(tmp_path / "cache"))
    condition = mpsctl.Condition(mpsctl.Drive(1000, 0.01), mpsctl.STEADY, 300, 49)
    entry = Entry("langevin", mpsctl.Material(), condition, (5e3,), 2e-8)
    values = np.ones(entry.shape, complex)

    def store():
        with explaining_failure(tmp_path):
            dictionary_cache.slot_of(entry).store(values)

    empty = partial(shutil.rmtree, tmp_path / "cache", ignore_errors=True)
    for _ in each_failure(store, empty, **FAILURES[failure]):
        assert (found := dictionary_cache.slot_of(entry).load()) is None or (found == values).all()
