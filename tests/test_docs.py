import os
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import mpsctl
from docs import write_reference
from mpsctl.rigs.scanners import load_scanner
from mpsctl.workflows import scan

ROOT = Path(__file__).parent.parent
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
OWN_TESTS = ("tutorial", "spreadsheets")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def is_runnable(page):
    return any(language in ("sh", "python") for language, _ in blocks(page))


@pytest.fixture
def follow(tmp_path, monkeypatch, cli):
    """Does as a page says, but for its `shell` blocks. Returns the names that its Python made."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")

    def follow(page):
        names, done = {}, 0
        for language, text in blocks(ROOT / "docs" / f"{page}.md"):
            if language == "toml" and (named := re.match(r"# (\S+\.toml)", text)):
                Path(named[1]).write_text(text, encoding="utf-8")
            elif language == "python":
                exec(text, names)
            for command, *arguments in map(shlex.split, text.splitlines() if language == "sh" else ()):
                if command == "cd":
                    monkeypatch.chdir(*arguments)
                else:
                    outcome = cli(*arguments)
                    assert outcome.status == 0, outcome.err
            done += language in ("sh", "python")
        assert done
        return names

    return follow


@pytest.mark.parametrize(
    "page", [page.stem for page in MANUAL if is_runnable(page) and page.stem not in OWN_TESTS]
)
def test_a_page_runs(page, follow, demo, cli, monkeypatch):
    # All of a shipped scanner's positions take seconds. These are still enough to thin the particles.
    monkeypatch.setattr(scan, "load_scanner", lambda name: replace(load_scanner(name), size=(7, 7)))
    assert cli("examples").status == 0
    shutil.copytree(demo[0], "mpsctl-demo", copy_function=os.link)
    follow(page)


def test_the_tutorial(follow):
    names = follow("tutorial")
    assert names["found"].viscosity_pa_s == pytest.approx(3e-3, rel=0.03)
    assert names["found"].iron_kg == pytest.approx(0.1e-6, rel=0.03)


def test_from_a_workbook_to_the_same_workbook_with_iron(follow):
    shutil.copytree(ROOT / "examples", "examples")
    follow("spreadsheets")
    assert Path("organs.xlsx").read_bytes() == (ROOT / "examples" / "organs.xlsx").read_bytes()
    for data_only in (False, True):
        before, after = (
            openpyxl.load_workbook(n, data_only=data_only) for n in ("organs.xlsx", "assay.xlsx")
        )
        assert after.sheetnames[:-1] == before.sheetnames
        for cell in (cell for sheet in before for row in sheet.rows for cell in row):
            copy = after[cell.parent.title][cell.coordinate]
            assert (copy.value, copy.number_format, copy.font.b) == (
                cell.value,
                cell.number_format,
                cell.font.b,
            )
    headings, *cells = list(after["Plate 1"].values)[2:]
    rows = [dict(zip(headings, own, strict=True)) for own in cells]
    assert len(rows) == 96
    organs = [row for row in rows if row["Organ"]]
    covered = [
        row["Iron found, 95% low (µg)"] <= row["Simulated iron (µg)"] <= row["Iron found, 95% high (µg)"]
        for row in organs
    ]
    assert sum(covered) > 0.85 * 88
    for row in organs:
        assert row["Simulated"] == "yes"
        if row["Organ"] == "liver":
            true_mg_per_g = row["Simulated iron (µg)"] / row["Tissue mass (mg)"]
            assert row["Iron per Tissue mass (µg/g)"] == pytest.approx(1e3 * true_mg_per_g, rel=0.02)
        if row["Organ"] == "brain":
            assert (row["Iron found (µg)"], row["Status"]) == (None, "no signal")


def test_the_readme_on_bringing_ones_own_data(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    readme = blocks(ROOT / "README.md")
    assert Path("examples/harmonics.csv").read_text(encoding="utf-8").startswith(dict(readme)["csv"])
    (commands,) = [text for _, text in readme if text.startswith("mpsctl fit")]
    fitted, predicted = (cli(*shlex.split(line)[1:], "--json").json for line in commands.splitlines())
    assert fitted["residual"] < 0.002
    assert [signal["amplitude_mt"] for signal in predicted["signals"]] == [12]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_exist(page):
    text = page.read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    assert set(re.findall(r"(?<![\w/.-])(?<!from )mpsctl\.(\w+)", text)) <= {
        *mpsctl.__all__,
        "__all__",
        "__version__",
        "gui",
    }


def test_every_public_name_loads_and_is_documented():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in mpsctl.__all__:
        assert type(getattr(mpsctl, name)) is not type(mpsctl), f"a submodule hides {name}"
        assert re.search(rf"\b{name}\b", text), name


@pytest.mark.parametrize("name", write_reference.PAGES)
def test_the_reference_is_that_of_the_code(name):
    written = (ROOT / "docs" / name).read_text(encoding="utf-8")
    assert written == write_reference.PAGES[name](), "run python -m docs.write_reference"
