import h5py
import numpy as np
import pytest
import scipy.io

from mps_analysis.errors import InputError
from mpsctl.exchange.transfer import read_transfer
from tests.messages import naming

HERTZ, GAINS = np.array([1e3, 2e3, 4e3]), np.array([1, 10j, -0.1])
TEXTS = {
    "db.S2P": "! VNA\n# kHz S DB R 50\n1 0 0 0 0 9 9 9 9\n2 0 0 20 90 9 9 9 9 ! x\n"
    "4 0 0 -20 180 9 9 9 9\n1 2 3 4 5",
    "default.s1p": "#\n1e-6 1 0\n2e-6 10 90\n4e-6 0.1 -180\n",
    "two.ts": "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    "[Reference]\n50 50\n[Network Data]\n"
    "1000 9 9 9 9 1 0 9 9\n2000 9 9 9 9 0 10 9 9\n4000 9 9 9 9 -.1 0 9 9\n[End]",
    "parts.csv": "frequency_hz,real,imag\n0,0,0\n4000,-0.1,0\n1000,1,0\n2000,0,10\n",
    "bode.csv": "Chain\nFrequency (kHz);Gain (dB);Phase (°)\n1;0;0\n2;20,0;90\n4;-20;180\n",
    "radians.txt": f"phase_rad\tmagnitude\tf_hz\n0\t1\t1000\n{np.pi / 2}\t10\t2000\n{np.pi}\t0.1\t4000\n",
}
ARRAYS = {
    "matrix": {"TF": np.column_stack([HERTZ, GAINS])},
    "vectors": {"f": HERTZ, "H": GAINS},
    "struct": {"chain": {"frequency_hz": HERTZ, "real": GAINS.real, "imag": GAINS.imag}},
}


@pytest.mark.parametrize("name", [*TEXTS, *ARRAYS])
def test_every_form_gives_the_same_gains(write, tmp_path, name):
    path = write(TEXTS[name], name) if name in TEXTS else tmp_path / "chain.mat"
    if name in ARRAYS:
        scipy.io.savemat(path, ARRAYS[name])
    np.testing.assert_allclose(read_transfer(path, per="voltage").at(HERTZ), GAINS, atol=1e-12)


def test_one_of_several_channels_must_be_chosen(tmp_path):
    with h5py.File(tmp_path / "chain.h5", "w") as file:
        file.update(frequencies=HERTZ, transferFunction=[GAINS, 2 * GAINS])
    with pytest.raises(InputError, match="2 receive channels"):
        read_transfer(tmp_path / "chain.h5")
    with pytest.raises(InputError, match="transfer per"):
        read_transfer(tmp_path / "chain.h5", channel=2)
    found = read_transfer(tmp_path / "chain.h5", channel=2, per="voltage")
    np.testing.assert_allclose(found.values, 2 * GAINS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("out", ["out.csv", "out.mat"])
def test_a_gain_per_moment_stays_so_through_import(tmp_path, cli, out):
    scipy.io.savemat(tmp_path / "chain.mat", ARRAYS["matrix"] | {"units": "V per Am^2"})
    assert cli("import", tmp_path / "chain.mat", "--out", tmp_path / out).status == 0
    np.testing.assert_allclose(read_transfer(tmp_path / out).values, GAINS / (2j * np.pi * HERTZ))
    with pytest.raises(InputError, match=naming("per moment")):
        read_transfer(tmp_path / out, per="voltage")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.s2p", "1 0 0 0 0 0 0 0 0", "`# Hz S DB R 50`"),
        ("a.s2p", "# Hz Z MA\n", "'Z'"),
        ("a.s2p", "# Hz S DB\n1 0 0 -200 0 0 0 0 0", "S21.*-200 dB"),
        ("a.s2p", "# Hz S DB\n1 0 0 0 0 0 0 0 0\n2 0 0 0 0", "line 3.* 5 numbers"),
        ("a.s4p", "# Hz S DB\n", "4 ports"),
        ("a.csv", "frequency_hz,magnitude\n1,1\n2,1", "phase_deg.*phase_rad"),
        ("a.csv", "frequency_hz,magnitude,phase\n1,1,0\n2,1,0", "'phase'.*phase_deg"),
        ("a.csv", "frequency_hz,gain,phase_deg\n1,-3,0\n2,1,0", "line 2.*magnitude_db"),
        ("a.csv", "frequency_hz,real,imag\n1,1,0\n1,2,0", "given twice"),
        ("a.mat", "frequency_hz,real,imag\n1,1,0\n1,2,0", " MAT"),
    ],
)
def test_a_refusal_names_its_cause(write, name, content, message):
    with pytest.raises(InputError, match=message):
        read_transfer(write(content, name), per="voltage")
