import base64
import csv
import re
import shlex
import warnings
from dataclasses import replace
from html import unescape
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from mps_analysis.details import Details
from mps_analysis.errors import DataWarning
from mps_analysis.validation.leave_out import validate
from mps_analysis.value import percent
from mpsctl.acquisition.acquire import acquire
from mpsctl.display.plots import NO_CHOICE
from mpsctl.exchange.table import write_table
from mpsctl.views.measured import samples_section
from mpsctl.views.report import write_report
from mpsctl.views.validation import validations_view
from mpsctl.workflows import study
from tests.analysis.viscosity_series import DRIVES, GRID_ARGUMENTS, OPTIONS, VISCOSITIES_PA_S, series
from tests.app.small_runs import small_protocol, small_rig
from tests.messages import names, told

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
HOSTILE = ("<script>alert(1)</script>", r"$\frac{$", "_hidden & \x07 試料", '"><img src=x>')
QUICK = (*GRID_ARGUMENTS, "--draws", 0)


class Page(HTMLParser):
    """What a reader sees of a report: its text, its tags, and the text inside its figures."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.figures, self.pieces = [], [], [], []
        self.feed(path.read_text(encoding="utf-8").partition("</style>")[2])
        self.text = " ".join(self.pieces)
        source = path.read_text(encoding="utf-8")
        verdict = source.partition('<section id="verdict">')[2].partition("</section>")[0]
        self.verdict = " ".join(unescape(re.sub("<[^>]*>", " ", verdict)).split())
        self.first_layer = re.sub('base64,[^"]*', "", source.partition("<main>")[2].partition('id="more"')[0])
        assert not re.search(r"\b(nan|inf|None)\b", " ".join([self.text, *self.figures]))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attributes)["src"].partition(",")[2]))
            self.figures.append(" | ".join(node.text or "" for node in svg.findall(".//{*}text")))

    def handle_data(self, text):
        self.pieces += [text.strip()] if text.strip() else []


def table_of(signals, tmp_path):
    write_table(signals, tmp_path / "table.csv")
    return tmp_path / "table.csv"


def report_of(signals, tmp_path, **options):
    return Page(write_report(signals, tmp_path / "report.html", **{"options": OPTIONS} | options))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    signals = [replace(s, sample=HOSTILE[int(s.sample[-1])], tracer="<b>bold</b>") for s in series()]
    options = {"predict_viscosities_pa_s": [3e-3, 40e-3], "figures_dir": folder / "figures"}
    return report_of(signals, folder, options=replace(OPTIONS, draws=40), **options), folder


@pytest.fixture(scope="module")
def validation():
    return validate(series(drives=DRIVES[:1]), OPTIONS)


def test_the_page_opens_with_a_verdict_and_needs_nothing_else(whole):
    report, folder = whole
    assert re.match(r"Verdict Core diameter [\d.]+ nm .* ✓ ", report.verdict)
    assert names(report.verdict, "extrapolates", "40 mPa s")
    assert all(link.startswith(("#", "data:image/svg+xml")) for link in report.links)
    assert (folder / "report.html").stat().st_size < 1e6


def test_few_figures_lie_open_and_their_text_has_no_jargon(whole):
    report, _ = whole
    titles = ["Verdict", "Samples", "Fit", "Particle sizes", "Prediction test", "Predictions", "Methods"]
    assert re.findall("<h2>(.*?)</h2>", report.first_layer) == titles
    assert report.first_layer.count("<img") == 5 < len(report.figures)
    assert not re.search("NRMSE|NWD|TAURUS|[Ss]panned|`|--", report.first_layer)


def test_the_samples_have_their_measured_numbers_and_their_own_columns(tmp_path):
    signals = [replace(s, details=Details(Well=f"B{s.sample[-1]}"), repeats=None) for s in series()]
    (table,) = samples_section(study.analyse(signals, steps=[]).tracers[0], NO_CHOICE).blocks[:1]
    strongest = [s for s in signals if s.drive == max(DRIVES, key=lambda drive: drive.frequency_hz)]
    rows = [dict(zip(table.header, row, strict=True)) for row in table.rows]
    assert [row["Well"] for row in rows] == ["B0", "B1", "B2", "B3"]
    for row, signal in zip(rows, strongest, strict=True):
        third, fifth = (abs(signal.values[signal.harmonics == order][0]) for order in (3, 5))
        assert float(row["A3, peak (mV)"]) == pytest.approx(2e3 * third, rel=1e-3)
        assert float(row["A5/A3 of voltage"]) == pytest.approx(fifth / third, rel=1e-3)


@pytest.mark.parametrize(("wins", "is_beaten"), [(1, False), (3, True)])
def test_the_verdict_tells_when_interpolation_wins_most_cases(validation, wins, is_beaten):
    def perfect(fold):
        cases = [replace(each, rescaled_interpolation_nrmse_percent=0.0) for each in fold.comparisons]
        return replace(fold, comparisons=cases)

    folds = [*map(perfect, validation.left_out[:wins]), *validation.left_out[wins:]]
    (section, _) = validations_view([replace(validation, left_out=folds)]).sections
    assert section.findings[0].level == ("caution" if is_beaten else "good")
    assert (section.tiles[1].level == "caution") == is_beaten
    assert names(section.findings[0].text, f"{wins} of 4")


def test_every_figure_of_the_paper_is_there_with_units_and_marked_as_simulated(whole):
    report, folder = whole
    labels = (
        "Signal (mV)",
        "Core diameter (nm)",
        "Magnitude of H (dB)",
        "Phase of H (rad)",
        "NWD",
    )
    for label in (
        *labels,
        "NRMSE (%)",
        "Relaxation time τ",
        "Zero-crossing time",
        "V/(Hz T g)",
        "Residual (%)",
    ):
        assert any(label in figure for figure in report.figures), label
    assert all("Simulated data" in figure and "mathdefault" not in figure for figure in report.figures)
    assert len(list((folder / "figures").glob("*.svg"))) == len(report.figures)


def test_users_text_shows_as_text(whole):
    report, _ = whole
    assert not {"script", "b"} & set(report.tags)
    assert all(name in report.text for name in HOSTILE)
    drawn = " ".join(report.figures)
    assert all(name in drawn for name in ("<script>alert(1)<", r"$\frac{$", "_hidden &   試料"))


def test_one_vial_of_a_run_shows_its_signals_and_its_sizes(cli, tmp_path):
    acquire(small_protocol(), small_rig(), tmp_path / "run.h5")
    arguments = ("--out", tmp_path / "r.html", "--figures", tmp_path / "pdf", "--figure-format", "pdf")
    outcome = cli("report", tmp_path / "run.h5", "--draws", 40, *arguments)
    assert outcome.status == 0, outcome.err
    report = Page(tmp_path / "r.html")
    assert re.search(r"A3 [\d.]+ µV ± [\d.]+", report.verdict)
    assert "Core diameter" in report.verdict and "core diameter" in outcome.out
    assert told(report.pieces, "iron mass", "RMS signal per iron")
    assert {path.read_bytes()[:5] for path in (tmp_path / "pdf").iterdir()} == {b"%PDF-"}


def test_each_tracer_gets_what_can_be_computed_of_it(tmp_path):
    pair = series(VISCOSITIES_PA_S[:2], DRIVES[:1], tracer="pair", iron_kg=None, simulated=False)
    faint = [
        replace(s, background=1e6 * s.noise)
        for s in series(drives=DRIVES[:1], tracer="faint", simulated=False)
    ]
    blank = [replace(s, values=0 * s.values, tracer="blank") for s in pair[:1]]
    report = report_of([*pair, *faint, *blank], tmp_path)
    assert re.search(
        "pair .* untested.* 3.* faint .* threshold.* blank .* nothing to draw",
        report.verdict,
    )
    assert "Simulated" not in " ".join([report.text, *report.figures])


def test_a_long_series_is_thinned_in_figures_and_says_so(tmp_path):
    points = series(VISCOSITIES_PA_S[:1] * 40, DRIVES[:1], sample="gel", viscosity_pa_s=None)
    report = report_of(points, tmp_path)
    assert told(report.pieces, 12, "40 signals")
    assert "gel #40" in report.figures[0] and "gel #17" in report.text


def test_a_wrong_model_is_called_unreliable(tmp_path):
    report = report_of(series(drives=DRIVES[:1]), tmp_path, options=replace(OPTIONS, model="brown"))
    assert "Do not rely on predictions" in report.verdict
    assert "No size is given" in report.verdict


def test_the_page_says_why_it_lacks_a_prediction(validation, tmp_path):
    given = {"validations": [validation], "predict_viscosities_pa_s": [1e-20]}
    signals = series(drives=DRIVES[:1])
    (tracer,) = study.analyse(signals, OPTIONS, **given).tracers
    assert tracer.refusals["predict"] in report_of(signals, tmp_path, **given).text


def test_what_is_given_is_not_computed_again(validation, tmp_path, monkeypatch):
    signals = series(drives=DRIVES[:1])
    monkeypatch.setattr(study, "fit_with_sources", None)
    monkeypatch.setattr(study, "Validator", None)
    report = report_of(signals, tmp_path, validations=[validation])
    assert percent(validation.left_out[0].interpolation_nrmse_percent) in report.text


def test_the_command_on_the_page_writes_the_same_page(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = table_of(
        [replace(s, sample=s.sample.replace("-3", ' "3"')) for s in series(drives=DRIVES[:1])], tmp_path
    )
    chosen = ("--leave-out", 'vial "3"', "--transfer", "delay", "--no-sample-gains", "--no-validate")
    assert cli("report", table, "--out", "first.html", *QUICK, *chosen).status == 0
    first = Page(tmp_path / "first.html")
    assert (
        cli(*shlex.split(next(text for text in first.pieces if text.startswith("mpsctl report")))[1:]).status
        == 0
    )
    again = Page(tmp_path / "report-again.html")
    assert [t for t in again.pieces if "--out" not in t] == [t for t in first.pieces if "--out" not in t]


def test_a_fit_file_is_reported_as_it_is(cli, tmp_path):
    fit_path, out = tmp_path / "fit.h5", tmp_path / "r.html"
    fitted = cli(
        "fit", table_of(series(drives=DRIVES[:1]), tmp_path), "--out", fit_path, *QUICK, "--json"
    ).json
    refused = cli("report", fit_path, "--out", out, "--transfer", "delay")
    assert refused.status == 2 and names(refused.err, "--transfer", "fit")
    verdict = cli("report", fit_path, "--out", out, "--json").json["verdict"]
    residual = next(
        re.search(r"residual is ([\d.]+)%", v["text"]) for v in verdict if "The fit is" in v["text"]
    )
    assert float(residual[1]) == pytest.approx(100 * fitted["residual"], rel=0.05)
    assert "less strict" in Page(out).text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--out", "table.csv"), "never overwrites"),
        (("--out", "r.html", "--figures", "table.csv"), "no folder"),
        (("--out", "r.html", "--figures", "old"), "old holds"),
        (("--out", "r.html", "--figures", "new", "--figure-format", "bmp"), "bmp"),
        (("--out", "r.html", "--predict-viscosity-mpa-s", -1), "above 0"),
    ],
)
def test_report_refuses_bad_requests_and_writes_nothing(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    table_of(series(), tmp_path)
    (tmp_path / "old").mkdir()
    (tmp_path / "old" / "01-signals.svg").touch()
    before = sorted(tmp_path.rglob("*"))
    outcome = cli("report", "table.csv", *arguments)
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err
    assert sorted(tmp_path.rglob("*")) == before


def test_validate_prints_each_viscosity_and_names_a_tracer_that_has_too_few(cli, tmp_path):
    warnings.simplefilter("always", DataWarning)
    table = table_of(
        [*series(tracer="many"), *series(VISCOSITIES_PA_S[:1], tracer="one", sample="x")], tmp_path
    )
    outcome = cli("validate", table, *GRID_ARGUMENTS, "--json")
    left_out = outcome.json["left_out"]
    assert [entry["viscosity_mpa_s"] for entry in left_out] == [0.89, 2.08, 5, 15.33]
    assert all(e["nrmse_percent"] == max(drive["nrmse_percent"] for drive in e["drives"]) for e in left_out)
    assert told(outcome.err.splitlines(), "validation", "one")
    out = table.with_name("left-out.csv")
    assert percent(left_out[0]["nrmse_percent"]) in cli("validate", table, *GRID_ARGUMENTS, "--out", out).out
    rows = list(csv.DictReader(out.read_text(encoding="utf-8-sig").splitlines()))
    for heading, key in (("Left out (mPa s)", "viscosity_mpa_s"), ("Model, NRMSE (%)", "nrmse_percent")):
        assert [float(row[heading]) for row in rows] == pytest.approx([each[key] for each in left_out])
    assert cli("validate", table, "--sample", "x").status == 2


def test_the_verdict_of_a_poor_fit_quotes_no_sizes(tmp_path):
    signals = [replace(s, values=s.values * 1j**number) for number, s in enumerate(series())]
    verdict = report_of(signals, tmp_path, validations=[]).verdict
    assert "No size is given" in verdict
    assert "Core diameter – " in verdict


def test_a_tiny_unit_reads_as_a_factor(tmp_path):
    (signal, *_) = series()
    verdict = report_of(
        [replace(signal, values=signal.values * 1e-15, noise=None, repeats=None)], tmp_path
    ).verdict
    assert re.search(r"A3 [\d.]+ × 1e-\d+ V", verdict)
