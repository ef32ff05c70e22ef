import ast
from pathlib import Path

import pytest

import mps_analysis
from mps_analysis.dictionary import version

PACKAGE = Path(mps_analysis.__file__).parent
# They name types, word labels, refuse, warn or cache, and so cannot change a number.
NO_ARITHMETIC = {"arrays.py", "errors.py", "memory.py", "validity.py", "version.py"}
NO_ARITHMETIC |= {"cache_files.py", "compiling.py", "plausible.py", "value.py"}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mps_analysis"):
            module = PACKAGE.joinpath(*node.module.split(".")[1:])
            for name in node.names:
                places = (module / f"{name.name}.py", module.with_suffix(".py"), module / "__init__.py")
                yield next(place for place in places if place.is_file())


@pytest.mark.parametrize("model", ["coupled", "coupled-full"])
def test_the_digest_covers_all_that_the_solver_imports(model):
    covered = set(version.source_files(model))
    imported = {other for path in covered for other in imported_by(path)}
    assert PACKAGE / "models" / "limits.py" in imported
    assert {path.name for path in imported - covered} <= NO_ARITHMETIC


def test_a_source_file_that_has_moved_is_noticed(monkeypatch):
    monkeypatch.setattr(version, "_COMMON", ("drive.py", "gone.py"))
    with pytest.raises(ImportError, match=r"gone\.py has moved"):
        version.source_files("coupled")
