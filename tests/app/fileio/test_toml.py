import pickle
from typing import Literal

import pytest
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from mps_analysis.errors import InputError
from mpsctl.fileio.toml import ModelError, load_model, validate_model
from tests.messages import names


class Vial(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name: str
    viscosity_mpa_s: PositiveFloat | None = None


class Plan(BaseModel):
    model_config = ConfigDict(extra="forbid")
    repeats: int = 3
    method: Literal["joint", "alternating"] = "alternating"
    labels: dict[str, str] = {}
    samples: tuple[Vial, ...] = Field(min_length=1)


CLEAN = """repeats = 2
method = "joint"
labels = { Room = "B" }

[[samples]]
name = "Wässer"
viscosity_mpa_s = 0.89
"""


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\xa0=\xa0"),
        CLEAN.replace("samples", "Samples").replace("viscosity_mpa_s", "Viscosity-mPa-s"),
        CLEAN.replace("joint", "Joint"),
        CLEAN.replace("ä", "a\u0308"),
        "format_version = 1\n" + CLEAN,
    ],
)
def test_ordinary_forms_read_alike(write, content):
    vial = Vial(name="Wässer", viscosity_mpa_s=0.89)
    expected = Plan(repeats=2, method="joint", labels={"Room": "B"}, samples=[vial])
    assert load_model(write(content), Plan) == expected


def test_every_fault_is_told_with_its_key():
    typed = {"repeats": True, "samples": [{"name": "a"}, {"nmae": "b", "viscosity_mpa_s": -1, "method": "x"}]}
    with pytest.raises(ModelError, match=r"samples\[2\].viscosity_mpa_s: is -1") as caught:
        validate_model(typed, Plan, "plan.toml")
    faults = dict(pickle.loads(pickle.dumps(caught.value)).faults)
    expected = {
        ("repeats",): ("true", "number"),
        ("samples", 1, "name"): ("missing",),
        ("samples", 1, "nmae"): ("name",),
        ("samples", 1, "viscosity_mpa_s"): (-1, 0),
        ("samples", 1, "method"): ("top",),
    }
    assert faults.keys() == expected.keys()
    for key, values in expected.items():
        assert names(faults[key], *values), key


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.89", "0,89", "line 7.*decimals"),
        ("0.89", "0.89 mPas", "line 7.*number alone"),
        ("0.89", "nan", "is nan"),
        ('"joint"', "“joint”", "line 2.*straight quotes"),
        ('"joint"', "joint", 'line 2.*"quotes"'),
        ('"joint"', r'"C:\Users\me"', "line 2.*Windows path"),
        ("repeats = 2", "repeats = 2\nRepeats = 3", "repeats: .*twice"),
        ("repeats = 2", "repeats = 2\nrepeats = 3", "line 2.*twice"),
        ("repeats = 2", "format_version = 2", "format_version 2.*Update"),
        ("[[samples]]", "[samples]", r"\[\[samples\]\]"),
        ("repeats = 2", "# " + "x" * 2_000_000, "limit.*2 MB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_refusal_names_its_cause(write, old, new, message):
    with pytest.raises(InputError, match=message):
        load_model(write(CLEAN.replace(old, new)), Plan)
