"""A script gets all that the command line gets."""

import pytest

import mpsctl
from mpsctl.exchange.table import write_table
from tests.analysis.fitting.synthetic import DRIVES, GRID, GRID_ARGUMENTS, quick_fit, study

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
OPTIONS = mpsctl.FitOptions(grid=GRID, draws=0)
CALLS = {
    "harmonics t.csv": lambda: mpsctl.read_signals("t.csv"),
    "predict f.h5 --viscosity-mpa-s 2": lambda: mpsctl.predict("f.h5", viscosities_pa_s=[2e-3]),
    "estimate f.h5 t.csv --temperature-k 300": lambda: mpsctl.estimate("f.h5", "t.csv", temperature_k=300),
    "optimize f.h5 --measured-only": lambda: mpsctl.optimize("f.h5", measured_only=True),
    f"validate t.csv {' '.join(map(str, GRID_ARGUMENTS))}": lambda: mpsctl.validate_tracers("t.csv", OPTIONS),
    "report f.h5 --no-validate --out r.html": lambda: mpsctl.analyse("f.h5", steps=["advise"]),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("results")
    write_table(signals := study(drives=DRIVES[:1]), made / "t.csv")
    mpsctl.save_fits(quick_fit(signals, draws=40), made / "f.h5")
    return made


@pytest.mark.parametrize("command", CALLS, ids=lambda command: command.split()[0])
def test_as_json_is_what_the_command_prints(cli, folder, monkeypatch, command):
    monkeypatch.chdir(folder)
    printed = cli(*command.split(), "--json").json
    files = ("out", "files", "figures", "protocol")
    assert mpsctl.as_json(CALLS[command]()) == {key: printed[key] for key in printed if key not in files}


@pytest.mark.parametrize("result", [[], "run.h5", [1, 2]])
def test_what_is_no_result_is_refused(result):
    with pytest.raises(mpsctl.InputError, match="one result of mpsctl"):
        mpsctl.as_json(result)
