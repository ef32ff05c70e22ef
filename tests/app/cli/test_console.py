from mpsctl.acquisition.acquire import acquire
from tests.app.storage.vials import OVERWRITTEN_1, PROTOCOL, RIG

ESCAPES = "\x1b]0;title\x07\x9b2J\rover"


def test_text_from_a_file_cannot_steer_the_terminal(tmp_path, cli, write):
    protocol = PROTOCOL.model_copy(update={"notes": ESCAPES, "samples": PROTOCOL.samples[:1]})
    run = acquire(protocol, RIG, tmp_path / "run.h5")
    table = write('sample,frequency_hz,amplitude_mt,harmonic,real,imag\n"a\x1b[2J",1000,10,3,1,0\n')
    for command in (["info", run.path], ["harmonics", table], ["harmonics", table, "--sample", "b"]):
        outcome = cli(*command)
        assert "\\x1b" in outcome.out + outcome.err
        assert not set("\x1b\x07\x9b\r") & set(outcome.out + outcome.err)
    assert cli("info", run.path, "--json").json["notes"] == ESCAPES


def test_a_warning_that_is_raised_and_kept_is_told_once_in_each_command(cli):
    for _ in range(2):
        assert cli("harmonics", OVERWRITTEN_1).err.count("no sound measurement of thin") == 1
