"""A program written against a release keeps working. Additions are free; a release's file never changes."""

from tests.surface import surface


def test_python_names_and_signatures():
    facts = [fact for names in surface.names_of_each_release() for fact in surface.python_facts(names)]
    assert surface.broken_promises("python ", facts) == []


def test_commands_and_their_options():
    assert surface.broken_promises("command ", surface.command_facts()) == []


def test_json_keys(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    surface.write_inputs(tmp_path)
    for label, line in surface.COMMANDS.items():
        printed = cli(*line.split(), "--json").json
        assert surface.broken_promises(f"json {label}:", surface.json_facts(label, printed)) == []
