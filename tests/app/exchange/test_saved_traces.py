"""What a file says of its own channels is used, and a fault in one that is not used refuses nothing."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from nptdms import ChannelObject, TdmsWriter

import mpsctl
from mps_analysis.drive import synthesize
from mps_analysis.errors import InputError
from tests.app.exchange.instrument_files import HERTZ, TRUTH, Style
from tests.messages import naming, of_kind, raised, told

FILES = Path(__file__).parents[2] / "cases" / "files"
WIRING = {"field_kind": "current", "polarity": "normal"}
NAMED = {"signal": "CH1", "field": "CH2"}
TIMES_S, SIGNAL, FIELD = Style().shot()
LATE_S = 2.3e-6
LATE_SIGNAL = Style(start_s=TIMES_S[0] + LATE_S).shot()[1]

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")


def table(*header, columns):
    return Style().text(*header, *zip(*columns, strict=True))


def assert_is_true(path, **options):
    found = mpsctl.read_trace(path, **WIRING | options)
    assert found.frequency_hz == pytest.approx(HERTZ, rel=1e-5)
    np.testing.assert_allclose(found.values[:5], TRUTH, atol=1e-5)
    return found


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("start-times.tdms", {}),
        ("infiniium.h5", {"signal": 1, "field": 2, "background": FILES / "infiniium-empty.h5"}),
        ("infiniium.h5", {"background": FILES / "infiniium-empty.h5"} | NAMED),
        ("keysight-3digits.csv", {"sample_rate_hz": 250e3} | NAMED),
        ("tek-peak-detect.csv", {"signal": "CH2", "field": "CH1"}),
        ("tek-mso5-volts.csv", {"signal": "CH2", "field": "CH1"}),
        ("tek-mso5-volts.csv", {}),
        ("decimated.tdms", {}),
        ("slow-channel.tdms", {}),
        ("unknown-length.tdms", {}),
        ("pico-spare-overrange.csv", {"signal": "Channel A", "field": "Channel B"}),
        ("trace-two-sheets.xlsx", {}),
        ("labview-waveforms.txt", {"signal": 2, "field": 3}),
    ],
)
def test_every_file_holds_the_same_signal(name, options):
    found = mpsctl.read_trace(FILES / name, **WIRING | options)
    third, fifth = found.values[[2, 4]]
    assert (found.frequency_hz, 2 * abs(third), abs(fifth / third)) == pytest.approx((3130, 0.15, 0.35), 3e-3)
    assert np.angle(third, deg=True) == pytest.approx(-25, abs=0.2)
    assert found.unit == ("a.u." if name.startswith("labview") else "V")


def test_times_with_too_few_digits_need_a_rate_that_agrees_with_them(write):
    path = FILES / "keysight-3digits.csv"
    for rate_hz in (None, 1e6):
        with pytest.raises(InputError, check=of_kind("coarse times")):
            mpsctl.read_trace(path, sample_rate_hz=rate_hz, **NAMED)
    headed = write(f"Sample Interval,4e-6\n{path.read_text()}")
    assert mpsctl.read_trace(headed, **NAMED).frequency_hz == pytest.approx(3130, rel=1e-4)


def clock(form, times_s):
    return [form.format(round(1e6 * (time_s - TIMES_S[0]))) for time_s in times_s]


@pytest.mark.parametrize(
    "text",
    [
        table(
            f"X0|0|{-LATE_S}",
            "Delta_X|1e-6|1e-6",
            "X_Value|CH1|CH2",
            columns=[[""] * 600, LATE_SIGNAL, FIELD],
        ),
        table("TIME|CH1||TIME|CH2", columns=[TIMES_S + LATE_S, LATE_SIGNAL, [""] * 600, TIMES_S, FIELD]),
        table("|CH1|CH2", columns=[clock("2026-03-04 23:59:59.{:06}", TIMES_S), SIGNAL, FIELD]),
        table("dt|1e-6", "time|CH1|CH2", columns=[["3/4/2026 1:20:30.000 PM"] * 600, SIGNAL, FIELD]),
        table(
            "t0|10:20:30.0000023|10:20:30.0000000",
            "time|CH1|CH2",
            columns=[clock("10:20:30.{:06}", TIMES_S), LATE_SIGNAL, FIELD],
        ),
    ],
    ids=["starts", "times for each", "dates", "a clock that stands", "starts by the clock"],
)
def test_each_channel_has_its_own_times(write, text):
    assert_is_true(write(text), **NAMED)


def test_origins_comments_are_not_the_names(write):
    text = table("Time|CH1|CH2", "s|V|V", "|sample A|coil current", columns=[TIMES_S, SIGNAL, FIELD])
    assert assert_is_true(write(text), **NAMED).unit == "V"


def test_scales_and_starts_in_structs_and_attributes(tmp_path):
    def channel(values, start_s):
        counts = np.rint((values - 0.5) / 1e-6).astype("i4")
        return counts, {"YInc": 1e-6, "YOrg": 0.5, "XInc": 1e-6, "XOrg": start_s, "YUnits": "Volt"}

    channels = {"Channel_1": channel(LATE_SIGNAL, LATE_S), "Channel_2": channel(FIELD, 0)}
    scipy.io.savemat(tmp_path / "a.mat", {name: {"Data": v} | about for name, (v, about) in channels.items()})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, (counts, about) in channels.items():
            # These are in volts already.
            file.create_dataset(name, data=counts * 1e-6 + 0.5).attrs.update(about)
    assert [assert_is_true(tmp_path / name, **NAMED).unit for name in ("a.mat", "a.h5")] == ["V", "V"]


def test_a_log_of_daqmx_with_a_slow_group_beside_it(tmp_path):
    about = {"wf_increment": 1e-6, "wf_samples": 1}
    with TdmsWriter(path := tmp_path / "log.tdms") as writer:
        writer.write_segment(
            [
                ChannelObject("Slow", "Bath", np.full(3, 25.0), {"wf_increment": 0.1}),
                ChannelObject("Task", "CH1", LATE_SIGNAL, about | {"wf_start_offset": LATE_S}),
                ChannelObject("Task", "CH2", FIELD, about),
            ]
        )
    assert assert_is_true(path, **NAMED).repeats is None


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize(
    "spare",
    [
        ["0.1"] * 450 + ["OVER"] * 150,
        ["0.1", "", "NaN"] * 200,
        [f"{20 + n / 100:.2f} °C" for n in range(600)],
        [f"{n} mV" for n in range(600)],
    ],
    ids=["words", "gaps", "degrees", "units"],
)
def test_a_fault_refuses_only_its_own_channel(write, spare, separator):
    path = write(table("t (s)|CH3|CH1|CH2", columns=[TIMES_S, spare, SIGNAL, FIELD]).replace(",", separator))
    assert_is_true(path, **NAMED)
    with pytest.raises(InputError, match=r"line \d+: column 2|has no column|no finite"):
        mpsctl.read_trace(path, signal="CH3", field="CH2")


def test_a_row_that_has_lost_a_cell_is_refused_whichever_it_is(write):
    rows = table("t (s)|CH1|CH2|CH3", columns=[TIMES_S, SIGNAL, FIELD, FIELD]).splitlines()
    rows[99] = rows[99].rpartition(",")[0]
    with pytest.raises(InputError, match=naming("line 100")):
        mpsctl.read_trace(write("\n".join(rows)), **NAMED)


def test_the_field_and_the_signal_are_found_by_their_shapes(write, recwarn):
    noise = np.random.default_rng(0).normal(size=600)
    feedthrough = synthesize([1], [0.01], 0.4 + 2 * np.pi * HERTZ * TIMES_S)
    path, empty = (
        write(table("x-axis|1|2|3", "s|V|V|V", columns=[TIMES_S, noise, FIELD, signal]), name)
        for name, signal in (("sample.csv", SIGNAL + feedthrough), ("empty.csv", feedthrough))
    )
    assert_is_true(path, background=empty)
    assert told(raised(recwarn), "CH3", "CH2")
    assert_is_true(path, background=empty, field="CH2")
    # As the window lists them.
    assert_is_true(path, background=empty, signal="4: 3", field="3: 2")


@pytest.mark.parametrize(
    "channels",
    [
        [FIELD, SIGNAL, 2 * SIGNAL],
        [FIELD, SIGNAL, FIELD / 3],
        [FIELD, FIELD + SIGNAL / 10, 0 * FIELD],
        [FIELD, SIGNAL, ["∞"] + ["0.1"] * 599],
    ],
    ids=["two signals", "two sines", "mostly feedthrough", "one out of range"],
)
def test_channels_that_leave_it_open_are_refused(write, channels):
    with pytest.raises(InputError, check=of_kind("channels")):
        mpsctl.read_trace(write(table("t (s)|CH1|CH2|CH3", columns=[TIMES_S, *channels])))
