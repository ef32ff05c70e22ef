"""One known trace reads the same from every instrument's layout."""

import warnings

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mps_analysis.errors import DataWarning, InputError
from mpsctl.exchange.channels import read_recording
from mpsctl.exchange.trace import read_trace
from mpsctl.fileio.waveform import read_waveform_points
from tests.app.exchange.instrument_files import HERTZ, LAYOUTS, TRUTH, Style, written
from tests.messages import naming


@st.composite
def styles(draw):
    separator = draw(st.sampled_from(",;\t"))
    return Style(
        rows=draw(st.integers(400, 700)),
        step_s=draw(st.sampled_from([1e-6, 1.6e-6, 2.5e-6])),
        start_s=draw(st.sampled_from([0.0, -2e-4, 9.9e-3])),
        volts=draw(st.sampled_from(["V", "mV"])),
        seconds=draw(st.sampled_from(["s", "ms", "us"])),
        separator=separator,
        decimal_comma=separator != "," and draw(st.booleans()),
        line_end=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        digits=draw(st.integers(4, 8)),
        shots=draw(st.integers(1, 3)),
    )


@pytest.mark.parametrize("layout", [*LAYOUTS, "TDMS"])
@settings(max_examples=12, suppress_health_check=list(HealthCheck))
@given(style=styles())
def test_every_layout_gives_the_same_harmonics(tmp_path, layout, style):
    path, options = written(layout, style, tmp_path)
    with warnings.catch_warnings(action="error"):
        found = read_trace(path, **options, from_s=style.start_s + 50 * style.step_s, highest_harmonic=5)
    assert (found.frequency_hz, found.amplitude_t) == pytest.approx((HERTZ, 0.01), rel=2e-4)
    np.testing.assert_allclose(found.values, TRUTH, atol=1e-5)


PLAIN = {"signal": "CH1", "field": "CH2", "field_kind": "current", "polarity": "normal"}


def test_shots_that_are_no_repeats_are_not_averaged(write):
    rows = [
        (t, gain * s, f)
        for n, gain in enumerate((0.01, 1, 0.01))
        for t, s, f in zip(*Style().shot(n), strict=True)
    ]
    path = write(Style().text("t (s)|CH1|CH2", *rows))
    with pytest.raises(InputError, match=r"3 shots differ.*“shot”"):
        read_trace(path, **PLAIN)
    np.testing.assert_allclose(read_trace(path, shot=2, **PLAIN).values[:5], TRUTH, atol=1e-6)


def test_segments_that_differ_in_their_unit_are_refused(write):
    parts = (
        Style(volts=unit).text(f"t (s)|CH1 ({unit})|CH2", *zip(*Style().shot(), strict=True))
        for unit in ("V", "mV")
    )
    with pytest.raises(InputError, match=naming("segment 2")):
        read_trace(write("".join(parts)), **PLAIN)


def test_a_step_that_labview_has_rounded_is_told_and_can_be_put_right(write):
    style = Style(step_s=1.6e-6, separator="\t")
    path = write(
        style.text(
            "Delta_X|0.000002|0.000002",
            "X_Value|CH1|CH2",
            *(("", *r[1:]) for r in zip(*style.shot(), strict=True)),
        )
    )
    with pytest.warns(DataWarning, match="may be 25.0% off"):
        read_trace(path, **PLAIN)
    assert read_trace(path, sample_rate_hz=625e3, **PLAIN).frequency_hz == pytest.approx(HERTZ)


@pytest.mark.parametrize("decimals", [6, 5])
def test_a_lost_stretch_shows_among_rounded_times(write, decimals):
    rows = [(f"{t:.{decimals}f}", s, f) for t, s, f in zip(*Style(step_s=1.2e-6).shot(), strict=True)]
    assert read_trace(write(Style().text("t (s)|CH1|CH2", *rows)), **PLAIN).frequency_hz == pytest.approx(
        HERTZ, rel=1e-3
    )
    with pytest.raises(InputError, match="evenly spaced"):
        read_trace(write(Style().text("t (s)|CH1|CH2", *rows[:300], *rows[340:])), **PLAIN)


def test_a_background_in_two_files_is_referred_to_its_own_field(tmp_path):
    path, options = written("LeCroy", Style(), tmp_path)
    (tmp_path / "empty").mkdir()
    empty, of_empty = written("LeCroy", Style(start_s=3e-5), tmp_path / "empty")
    with pytest.raises(InputError, match="background field file"):
        read_trace(path, background=empty, **options)
    found = read_trace(path, background=empty, background_field_file=of_empty["field_file"], **options)
    np.testing.assert_allclose(found.values, 0, atol=1e-6)


def test_a_tdms_file_that_is_cut_short_is_refused(tmp_path):
    path, options = written("TDMS", Style(), tmp_path)
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match="cut short"):
        read_trace(path, **options)


def test_empty_arrays_cells_and_objects_beside_the_numbers(tmp_path):
    _, signal, field = Style().shot()
    beside = {"none": np.zeros((0, 0)), "cells": np.array(["a", [1, 2]], dtype=object), "fs": 1e6}
    scipy.io.savemat(
        tmp_path / "old.mat", {"empty": [], "CH1": signal, "CH2": field} | beside, do_compression=True
    )
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file.update(
            {"A": np.zeros(2, "u8"), "B": np.arange(6, dtype="u4"), "CH1": signal, "CH2": field, "fs": 1e6}
        )
        file["A"].attrs["MATLAB_empty"], file["B"].attrs["MATLAB_object_decode"] = 1, 3
    for name in ("old.mat", "new.mat"):
        found = read_trace(tmp_path / name, **PLAIN | {"signal": 1, "field": 2})
        np.testing.assert_allclose(found.values[:5], TRUTH, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.wfm", b"\xa5\xa5\x00\x01\x02", "Rigol"),
        ("a.tdms_index", b"TDSh\x0e\x00", " .tdms "),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1", ".xlsx"),
        ("a.png", b"\x89PNG\r\n", "picture"),
    ],
)
def test_a_file_that_cannot_be_used_is_called_what_it_is(write, cli, name, content, message):
    for command in ("harmonics", "import", "info"):
        assert message in cli(command, write(content, name)).err


def test_real_files_of_rigol_and_labview(outside_data):
    folder = outside_data / "vendor-files"
    counted, timed = (read_recording(folder / name) for name in ("DS2072A-1.csv", "DS1102E-D.csv"))
    assert (counted.stated.step_s, counted.stated.start_s, counted.columns[1].unit) == (5e-6, -3.5e-3, "V")
    assert [(c.name, c.unit, len(c.values)) for c in timed.columns] == [
        ("X", "s", 600),
        ("CH1", "V", 600),
        ("CH2", "V", 600),
    ]
    lvm = read_recording(folder / "long_single_header_multi_ch.lvm")
    assert (lvm.stated.step_s, list(lvm.shot_starts)) == (0.000977, [8192])
    assert [c.values.mean() for c in lvm.columns[1:]] == pytest.approx(
        [0.052415, 0.230589, 0.243345], abs=1e-6
    )


def shape(name, phases):
    return {
        "sine": np.sin,
        "triangle": lambda p: np.arcsin(np.sin(p)),
        "trapezoid": lambda p: np.clip(2 * np.sin(p), -1, 1),
    }[name](phases)


@pytest.mark.parametrize("name", ["sine", "triangle", "trapezoid"])
@pytest.mark.parametrize("start", [0, np.pi / 2, np.pi / 2 + np.pi / 64, 1.0])
def test_a_closing_point_is_told_from_two_values_that_are_rightly_equal(write, name, start):
    values = shape(name, start + 2 * np.pi * np.arange(65) / 64).round(6)
    with warnings.catch_warnings(action="error"):
        assert read_waveform_points(write("\n".join(map(str, values[:64])))) == values[:64].tolist()
    with pytest.warns(DataWarning, match=naming("last value", "first")):
        assert read_waveform_points(write("\n".join(map(str, values)))) == values[:64].tolist()


@pytest.mark.parametrize("periods", [0.5, 0.9, 1.25, 1.5, 2])
def test_a_stretch_that_is_no_whole_period_is_noticed(write, periods):
    phases = 2 * np.pi * periods * np.arange(100) / 100
    with pytest.raises(InputError, match=naming(f"{periods:g} periods")):
        read_waveform_points(write("\n".join(map(str, np.sin(phases)))))
    if periods in (0.9, 1.25):
        with pytest.warns(DataWarning, match=r"\d% .*swing"):
            read_waveform_points(write("\n".join(map(str, np.sin(phases) + 0.4 * np.sin(3 * phases)))))
