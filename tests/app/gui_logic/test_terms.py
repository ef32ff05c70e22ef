"""No message may advise the window's user to type an option or a command."""

import ast
import re
from pathlib import Path

import pytest

from mpsctl.cli.app import app
from mpsctl.display.blocks import Bullets, Finding, Notice, Section, Table, View
from mpsctl.gui.logic.section_markup import rendered
from mpsctl.gui.logic.terms import in_window_terms

ROOT = Path(__file__).parents[3]
COMMANDS = "|".join(each.name for each in (*app.registered_commands, *app.registered_groups))
MARKUP = re.compile(rf"(?<![\w-])--[a-z]|\bmpsctl ({COMMANDS})\b")
# The tables themselves, the command that a report prints, and what is said where no window can open.
NEVER_SHOWN = (
    "mpsctl/cli/",
    "mpsctl/gui/logic/terms.py",
    "mpsctl/views/provenance.py",
    "mpsctl/gui/availability.py",
)


def texts_in(node):
    """Every string but docstrings, with "1" for each value that is filled in."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "1" for part in node.values)
        for part in node.values:
            yield from () if isinstance(part, ast.Constant) else texts_in(part)
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts_in(child)


def test_every_option_and_command_in_the_source_is_reworded():
    found = [
        (path.name, text)
        for folder in ("mpsctl", "hardware", "analysis")
        for path in (ROOT / folder).rglob("*.py")
        if not path.relative_to(ROOT).as_posix().startswith(NEVER_SHOWN)
        for text in texts_in(ast.parse(path.read_text(encoding="utf-8")))
        if MARKUP.search(text)
    ]
    assert len(found) > 50
    left = [(name, text) for name, text in found if MARKUP.search(in_window_terms(text))]
    assert left == [], "Name the window's control in gui/logic/terms.py, and write a command in `backticks`."


@pytest.mark.parametrize(
    ("said", "shown"),
    [
        (
            "It is weak. Use more iron, or lower --threshold.",
            "It is weak. Use more iron, or lower “Threshold”.",
        ),
        ("It is noise. Use more iron, or lower --highest-harmonic.", "It is noise. Use more iron."),
        ("It is far. Check it with `mpsctl simulate --model x`. Take care.", "It is far. Take care."),
        ("It clips. Then add --gain 2.5.", "It clips. Then choose Gain 2.5 under Bench and resume the run."),
        ("Its shape suggests --grid paper.", "Its shape suggests grid paper."),
        ("Saved a/--resume/b--gain --mine `x`. Done.", "Saved a/--resume/b--gain --mine `x`. Done."),
    ],
)
def test_advice_is_reworded_or_dropped_and_all_else_stays(said, shown):
    assert in_window_terms(said) == shown


def test_sentences_of_a_view_are_reworded_and_its_cells_are_not():
    blocks = [Notice("Raise --time-s."), Bullets(["Use --resume."]), Table(["Sample"], [["--gain 5"]])]
    view = View("", [Section("Title", blocks, [Finding("Lower --threshold.")])], {}, simulated=False)
    assert re.findall(r"--[\w-]+", rendered(view).html) == ["--gain"]
