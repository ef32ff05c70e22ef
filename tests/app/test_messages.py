"""A message reaches the window and scripts as it is, so it may not spell a command line's option."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
OPTION = re.compile(r"(?<![\w-])--[a-z]")
COMMAND = re.compile("`mpsctl [^`]*`")  # Anyone can type a whole one.
# The command line itself, the command that a report prints, and what is said where no window can open.
EXEMPT = ("mpsctl/cli/", "mpsctl/options.py", "mpsctl/views/provenance.py", "mpsctl/gui/availability.py")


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


def test_no_message_spells_an_option():
    texts = [
        (path.name, text)
        for folder in ("mpsctl", "hardware", "analysis")
        for path in (ROOT / folder).rglob("*.py")
        if not path.relative_to(ROOT).as_posix().startswith(EXEMPT)
        for text in texts_in(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert len(texts) > 1000
    assert [(name, text) for name, text in texts if OPTION.search(COMMAND.sub("", text))] == []
