import math
import re
import uuid

import h5py
import numpy as np
import pytest

from mps_analysis.drive import Drive, synthesize
from mps_analysis.errors import DataWarning, InputError
from mpsctl.exchange.importing import import_signals
from mpsctl.exchange.mdf import read_mdf
from mpsctl.exchange.transfer import read_transfer
from mpsctl.views.export import export

# The mandatory datasets of the MDF 2.1.0 specification: group, type, axes, names.
SPECIFICATION = [
    ("", "str", "", "version uuid time"),
    ("study", "str", "", "name description uuid"),
    ("study", "<i8", "", "number"),
    ("experiment", "str", "", "name description subject uuid"),
    ("experiment", "<i8", "", "number"),
    ("experiment", "|i1", "", "isSimulation"),
    ("scanner", "str", "", "name facility manufacturer operator topology"),
    ("tracer", "str", "A", "name batch vendor solute"),
    ("tracer", "<f8", "A", "volume concentration"),
    ("acquisition", "str", "", "startTime"),
    ("acquisition", "<i8", "", "numAverages numFrames numPeriodsPerFrame"),
    ("acquisition/drivefield", "<f8", "", "baseFrequency cycle"),
    ("acquisition/drivefield", "<i8", "", "numChannels"),
    ("acquisition/drivefield", "<i8", "DF", "divider"),
    ("acquisition/drivefield", "<f8", "JDF", "strength phase"),
    ("acquisition/drivefield", "str", "DF", "waveform"),
    ("acquisition/receiver", "<f8", "", "bandwidth"),
    ("acquisition/receiver", "<i8", "", "numChannels numSamplingPoints"),
    ("acquisition/receiver", "str", "", "unit"),
    ("measurement", "<f8", "NJCV", "data"),
    ("measurement", "|i1", "N", "isBackgroundFrame"),
    (
        "measurement",
        "|i1",
        "",
        "isBackgroundCorrected isFastFrameAxis isFourierTransformed isFramePermutation",
    ),
    ("measurement", "|i1", "", "isFrequencySelection isSparsityTransformed isSpectralLeakageCorrected"),
    ("measurement", "|i1", "", "isTransferFunctionCorrected"),
    # Optional there, and written by us.
    ("acquisition", "<f8", "JY3", "offsetField"),
    ("acquisition", "<f8", "JY33", "gradient"),
]


# A calibration file has these too, and its data are spectra with the frames last.
CALIBRATION = [
    ("measurement", "<c8", "JCKN", "data"),
    ("calibration", "str", "", "method order"),
    ("calibration", "<i8", "3", "size"),
    ("calibration", "<f8", "3", "fieldOfView fieldOfViewCenter"),
    ("calibration", "<f8", "JCK", "snr"),
]


def check_specification(file):
    drive, receiver = file["acquisition/drivefield"], file["acquisition/receiver"]
    sizes = {"3": 3, "D": drive["numChannels"][()], "C": receiver["numChannels"][()]}
    sizes |= {"N": file["acquisition/numFrames"][()], "J": file["acquisition/numPeriodsPerFrame"][()]}
    sizes |= {"V": receiver["numSamplingPoints"][()]}
    known, rows = set(), SPECIFICATION
    if "calibration" in file:
        assert file["measurement/isFourierTransformed"][()] == file["measurement/isFastFrameAxis"][()] == 1
        sizes |= {"K": sizes["V"] // 2 + 1, "O": file["calibration/size"][()].prod()}
        assert sizes["O"] == sizes["N"] - file["measurement/isBackgroundFrame"][()].sum()
        rows = [row for row in rows if row[3] != "data"] + CALIBRATION
    for group, kind, axes, names in rows:
        for dataset in (file[f"{group}/{name}"] for name in names.split()):
            known |= {dataset.name, dataset.parent.name}
            assert kind == ("str" if h5py.check_string_dtype(dataset.dtype) else dataset.dtype.str), (
                dataset.name
            )
            assert dataset.shape == tuple(
                sizes.setdefault(a, n) for a, n in zip(axes, dataset.shape, strict=True)
            )
            assert dataset.chunks is None
    everything = []
    file.visit(everything.append)
    assert all(f"/{name}" in known or re.fullmatch(r"(/?_\w+)+", name) for name in everything)
    assert not any(file[name].attrs for name in ["/", *everything])
    assert file["version"].asstr()[()] == "2.1.0"
    assert all(uuid.UUID(file[f"{g}/uuid"].asstr()[()]).version == 4 for g in ("", "study", "experiment"))
    for name in ("time", "acquisition/startTime"):
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}", file[name].asstr()[()])
    cycle = drive["cycle"][()]
    assert cycle == pytest.approx(math.lcm(*drive["divider"][()].flat) / drive["baseFrequency"][()])
    assert sizes["V"] == pytest.approx(2 * receiver["bandwidth"][()] * cycle)
    assert all(-np.pi <= phase < np.pi for phase in drive["phase"][()].flat)
    assert set(drive["waveform"].asstr()[()].flat) <= {"sine", "triangle", "custom"}


def test_export_meets_the_specification_and_reads_back(tmp_path, varied_signals, assert_same):
    paths = export(varied_signals, tmp_path / "out", format="mdf")
    assert paths[0].name == "1-1-1-Müller-水-250Hz-10mT.mdf"
    for path in paths:
        with h5py.File(path) as file:
            check_specification(file)
            assert file["experiment/isSimulation"][()] == 1
    assert_same(import_signals(tmp_path / "out"), varied_signals)


@pytest.mark.parametrize("index", [0, 1, 2])
def test_the_standard_part_alone_holds_drive_and_signal(tmp_path, varied_signals, index):
    signal = varied_signals[index]
    (path,) = export(signal, tmp_path / "one.mdf")
    with h5py.File(path, "r+") as file:
        del file["_mpsctl"]
        period = file["measurement/data"][()].mean(axis=0).ravel()
    phase = 2 * np.pi * np.arange(len(period)) / len(period)
    np.testing.assert_allclose(period, synthesize(signal.harmonics, signal.values, phase), atol=1e-10)
    (found,) = read_mdf(path)
    np.testing.assert_allclose(found.drive.field_t(phase), signal.drive.field_t(phase), atol=1e-9)
    np.testing.assert_allclose(found.values[signal.harmonics - 1], signal.values)


def test_a_run_is_exported_with_its_empties(small_run, tmp_path, cli, assert_same):
    from mpsctl.exchange.inputs import read_signals

    paths = cli("export", small_run, "--out", tmp_path / "run.mdf", "--json").json["files"]
    with h5py.File(paths[0]) as file:
        check_specification(file)
        assert file["measurement/isBackgroundFrame"][()].tolist() == [1, 1, 0, 0, 1, 1]
        assert file["measurement/isBackgroundCorrected"][()] == 0
    assert_same(read_signals(paths), read_signals(small_run), but=["values", "repeats"])
    for found, expected in zip(read_signals(paths), read_signals(small_run), strict=True):
        np.testing.assert_allclose(found.repeats, expected.repeats, atol=1e-9 * abs(expected.values).max())


TRUTH = np.array([0, 0, 3 - 1j, 0, 1 - 2j])
PHASE = 2 * np.pi * np.arange(32) / 32 + np.pi / 2
FRAMES = np.array([5 * np.sin(3 * PHASE) + synthesize(range(1, 6), TRUTH * k, PHASE) for k in (0, 1, 1)])
DATA = FRAMES.reshape(3, 1, 1, 32)
DRIVE, RECEIVER = "acquisition/drivefield/", "acquisition/receiver/"


@pytest.fixture
def foreign(tmp_path):
    """A file as other programs write it: a cosine drive, an empty frame, and much left out."""

    def make(changes):
        datasets = {
            "version": "2.0.1",
            "tracer/volume": 1e-5,
            "tracer/concentration": 0.1,
            "acquisition/numFrames": 3,
            DRIVE + "baseFrequency": 32e3,
            DRIVE + "cycle": [1e-3],
            DRIVE + "numChannels": 1,
            DRIVE + "divider": [[32]],
            DRIVE + "strength": [[[0.02]]],
            DRIVE + "phase": [[[np.pi / 2]]],
            DRIVE + "waveform": "sine",
            RECEIVER + "numSamplingPoints": 32,
            RECEIVER + "unit": "V",
            "measurement/data": DATA,
            "measurement/isBackgroundFrame": [1, 0, 0],
        }
        with h5py.File(tmp_path / "foreign.h5", "w") as file:
            file.update(datasets | changes)
        return tmp_path / "foreign.h5"

    return make


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"measurement/data": np.moveaxis(DATA, 0, -1), "measurement/isFastFrameAxis": 1},
        {"measurement/data": (DATA * 1e7).astype("i4"), RECEIVER + "dataConversionFactor": [[1e-7, 3]]},
        {
            "measurement/data": np.fft.rfft(DATA)[..., [5, 3]],
            "measurement/isFourierTransformed": 1,
            "measurement/isFrequencySelection": 1,
            "measurement/frequencySelection": [6, 4],
        },
        {
            DRIVE + "numChannels": 2,
            DRIVE + "divider": [[16, 32]],
            DRIVE + "strength": [[[0], [0.02]]],
            DRIVE + "phase": [[[0], [np.pi / 2]]],
        },
    ],
    ids=["plain", "frames last", "counts", "selected bins", "reversed axes"],
)
def test_foreign_layouts_read_alike(foreign, changes):
    (signal,) = read_mdf(foreign(changes))
    odd = np.isin(signal.harmonics, [3, 5])
    assert (signal.drive, signal.iron_kg) == (Drive(1000, 0.02), pytest.approx(5.5845e-8))
    np.testing.assert_allclose(signal.values[odd], TRUTH[[2, 4]], rtol=1e-6)
    np.testing.assert_allclose(signal.background[odd], [2.5, 0], atol=1e-6)


def test_periods_with_other_fields_are_other_signals(foreign):
    changes = {
        "measurement/data": np.concatenate([DATA, 2 * DATA, 3 * DATA], axis=1),
        "acquisition/offsetField": [[[0, 0, 0]], [[0.001, 0, 0]], [[0, 0, 0]]],
    }
    found = [(signal.drive.offset_t, signal.values[2]) for signal in read_mdf(foreign(changes))]
    np.testing.assert_allclose(found, [(0, 2 * TRUTH[2]), (0.001, 2 * TRUTH[2])])


def test_a_moment_is_turned_into_its_derivative(foreign):
    (signal,) = read_mdf(foreign({RECEIVER + "unit": "Am^2"}))
    assert signal.values[2] == pytest.approx(TRUTH[2] * 2j * np.pi * 3000)


def test_a_stored_transfer_function_is_offered_not_applied(foreign):
    path = foreign({RECEIVER + "transferFunction": [1j * np.arange(17)]})
    with pytest.warns(DataWarning, match="not applied"):
        assert read_mdf(path)[0].values[2] == pytest.approx(TRUTH[2])
    assert read_transfer(path, per="voltage").at(3000) == pytest.approx(3j)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": "1.0.5"}, r"1\.0\.5"),
        ({"measurement/isSparsityTransformed": 1}, "sparsity"),
        ({"measurement/data": DATA[..., :30]}, "3 frames.* 32 "),
        ({"measurement/data": DATA * np.nan}, "/measurement/data.*finite"),
        ({"measurement/data": np.concatenate([DATA, DATA], axis=2)}, "2 receive channels"),
        ({"measurement/isBackgroundFrame": [1, 1, 1]}, "no sample"),
        ({DRIVE + "strength": [[[200.0]]]}, "200 T"),
        ({DRIVE + "divider": [[0]]}, "divider.* 0"),
        ({DRIVE + "waveform": "square"}, "square"),
        ({DRIVE + "cycle": "soon"}, "cycle.*soon.*number"),
        ({"acquisition/offsetField": [[[0, 0.01, 0]]]}, "offset field"),
        ({"calibration/method": "robot", "acquisition/gradient": [[np.diag([1, 1, -2])]]}, "system matrix"),
        ({"acquisition/gradient": [[np.diag([1, 1, -2])]]}, "gradient field"),
        ({"_mpsctl/_format_version": 2}, "format.version.* 2"),
    ],
)
def test_a_refusal_names_file_and_cause(foreign, changes, message):
    with pytest.raises(InputError, match=f"foreign.h5.*{message}"):
        read_mdf(foreign(changes))


@pytest.mark.parametrize("empties", [0, 1, 2], ids=["one empty for all", "for each offset", "twice for each"])
def test_an_offset_scan_with_several_frames_and_a_background_for_each_offset(foreign, recwarn, empties):
    offsets_t = np.array([-0.002, 0, 0.002])
    feedthrough = np.outer([1, 2, 3] if empties else [1, 1, 1], np.sin(3 * PHASE))
    scan = feedthrough + np.outer([4, 5, 6], synthesize(range(1, 6), TRUTH, PHASE))
    frames = np.vstack([*([feedthrough] * empties or [feedthrough[:1]]), scan, scan])
    changes = {
        "measurement/data": frames.reshape(-1, 1, 1, 32),
        "measurement/isBackgroundFrame": np.arange(len(frames)) < len(frames) - 6,
        "acquisition/numFrames": len(frames),
        "acquisition/gradient": np.diag([1, 1, -2]).reshape(1, 1, 3, 3),
        "calibration/method": "hybrid",
        "calibration/offsetFields": offsets_t[:, None] * ([1, 0, 0] if empties else [1]),
    }
    signals = read_mdf(foreign(changes))
    assert [(s.drive.offset_t, len(s.repeats)) for s in signals] == [(offset, 2) for offset in offsets_t]
    np.testing.assert_allclose([s.values[2] for s in signals], TRUTH[2] * np.array([4, 5, 6]))
    assert not recwarn


def test_the_iron_stands_in_the_standard_part(tmp_path, varied_signals):
    (path,) = export(varied_signals[0], tmp_path / "one.mdf")
    with h5py.File(path) as file:
        grams = file["tracer/volume"][0] * file["tracer/concentration"][0] * 55.845
    assert grams == pytest.approx(0.2227e-3)
