"""Other labs' files, held to values that were worked out apart from mpsctl."""

import numpy as np
import pytest

# folder, name, f0 in Hz, phase of the third harmonic in degrees, A5/A3
TRACES = [
    ("frequency/081", "0013", 81342, -9.1, 0.652),
    ("frequency/081", "0020", 81343, -9.3, 0.658),
    ("frequency/212", "0013", 213132, -11.5, 0.696),
    ("frequency/212", "0020", 213132, -11.5, 0.697),
    ("frequency/300", "0013", 301595, -11.0, 0.652),
    ("frequency/300", "0020", 301597, -10.9, 0.643),
    ("amplitude/FF", "020dA*FF", 300090, -79.1, 0.143),
    ("amplitude/FF", "060dA*FF", 298978, -62.9, 0.334),
    ("amplitude/FF", "100dA*FF", 298940, -42.0, 0.531),
    ("amplitude/FF", "150dA*FF", 299121, -30.3, 0.638),
    ("amplitude/FG", "020dA*FG", 300128, -74.3, 0.152),
    ("amplitude/FG", "060dA*FG", 299023, -60.8, 0.322),
    ("amplitude/FG", "100dA*FG", 298988, -46.5, 0.468),
    ("amplitude/FG", "150dA*FG", 299120, -31.0, 0.598),
    ("temperature", "0013", 302503, -38.2, 0.457),
    ("temperature", "0061", 302509, -35.9, 0.487),
    ("temperature", "0133", 302512, -34.6, 0.489),
]


def complex_values(entry):
    return np.array(entry["real"]) + 1j * np.array(entry["imag"])


@pytest.mark.parametrize(("folder", "name", "hertz", "phase_deg", "ratio"), TRACES)
def test_magnetometer_traces(outside_data, cli, folder, name, hertz, phase_deg, ratio):
    (path,) = (outside_data / f"esar-{folder}").rglob(f"*{name}.*")
    empty = path.with_stem(path.stem[:-4] + "0000" if name.isdigit() else path.stem + "_fondo")
    options = ["--signal", "CH1", "--field", "CH2", "--sample-rate-hz", "1e8", "--json"]
    (signal,) = cli("harmonics", path, "--background", empty, *options).json["signals"]
    values = dict(zip(signal["harmonics"], complex_values(signal), strict=True))
    assert signal["frequency_hz"] == pytest.approx(hertz, rel=5e-4)
    assert abs(values[5] / values[3]) == pytest.approx(ratio, rel=0.02)
    assert np.angle(values[3], deg=True) == pytest.approx(phase_deg, abs=0.3)


@pytest.mark.parametrize(
    ("name", "count", "peak", "hertz", "size", "phase_deg", "per"),
    [
        ("ibi-hamburg/HH_RXCHAIN_X_20151006.S2P", 1600, 0.5559, 100388, 6.429e-3, 88.9, None),
        ("ibi-hamburg/tfMPS20191029OnerxChannel.h5", 1911, 9.4792e-3, 98960, 2.6087e-4, 130.4, None),
        ("os-mpi/MPS_Rx_TF_10TurnCoilInput_Pos142.mat", 490, 9829.9, 1e5, 5345.8, -174.6, "moment"),
    ],
)
def test_receive_chains(outside_data, cli, name, count, peak, hertz, size, phase_deg, per):
    transfer = cli("import", outside_data / name, "--json").json["transfer"]
    values = complex_values(transfer)
    nearest = values[np.abs(np.array(transfer["frequency_hz"]) - hertz).argmin()]
    assert (len(values), transfer["per"]) == (count, per)
    assert (np.abs(values).max(), abs(nearest)) == pytest.approx((peak, size), rel=1e-4)
    assert np.angle(nearest, deg=True) == pytest.approx(phase_deg, abs=0.06)


def test_a_draft_mdf_file(outside_data, cli):
    (signal,) = cli("import", outside_data / "ibi-hamburg/systemMatrix.mdf", "--json").json["signals"]
    first = complex_values(signal)[0]
    assert (signal["frequency_hz"], signal["amplitude_mt"]) == pytest.approx((25699.01, 5))
    assert (2 * abs(first) / 1.2957e-4, np.angle(first, deg=True)) == pytest.approx(
        (1.21334, 134.48), rel=1e-4
    )


def test_an_mdf_file_without_data(outside_data, cli):
    refused = cli("import", outside_data / "ibi-hamburg/tmp.mdf")
    assert refused.status == 2
    assert "25000 Hz" in refused.err
    assert "no measurement" in refused.err
