"""Write what this release promises: python -m tests.surface.write_release"""

import contextlib
import io
import json
import re
import tempfile
from pathlib import Path

import mpsctl
from docs.write_reference import is_result
from mpsctl.cli.app import run
from tests.surface import surface


def in_the_manual(facts):
    """Of results, only the members that the manual names are promised, and not their constructors."""
    manual = " ".join(page.read_text(encoding="utf-8") for page in (surface.ROOT / "docs").glob("*.md"))
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", manual))))
    for fact in facts:
        members = re.findall(r"\.(\w+)", fact.split(" ")[1])
        called = re.match(r"python (\w+)(?:\(| requires)", fact)
        if called and is_result(getattr(mpsctl, called[1])):
            continue
        if len(members) < 3 and named.issuperset(members):
            yield fact


def printed_facts():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        surface.write_inputs(Path(folder))
        for label, line in surface.COMMANDS.items():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert run([*line.split(), "--json"]) == 0, line
            yield from surface.json_facts(label, json.loads(printed.getvalue()))


if __name__ == "__main__":
    facts = {*in_the_manual(surface.python_facts()), *surface.command_facts(), *printed_facts()}
    release = mpsctl.__version__.rsplit(".", 1)[0]
    with Path(__file__).with_name(f"release-{release}.txt").open("x", encoding="utf-8") as file:
        file.writelines(f"{fact}\n" for fact in sorted(facts))
