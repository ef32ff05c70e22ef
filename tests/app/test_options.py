"""What an option says of itself must hold for the function that takes it."""

import dataclasses
import inspect
import subprocess
import sys

import pytest

import mpsctl
from mpsctl import options
from mpsctl.exchange import readers
from mpsctl.exchange.trace_spectrum import TraceOptions

# A fit's transfer function is read and settled before `FitOptions` gets it.
FIT = {name: option for name, option in options.FIT.items() if not name.startswith("transfer")}


@pytest.mark.parametrize(
    ("group", "function"),
    [
        (options.TRACE, TraceOptions),
        (options.IMPORT, mpsctl.import_signals),
        (options.ESTIMATE, mpsctl.estimate),
        (options.OPTIMIZE, mpsctl.optimize),
        (FIT, mpsctl.FitOptions),
    ],
)
def test_each_option_is_an_argument_with_the_same_default(group, function):
    parameters = inspect.signature(function).parameters
    for name, option in group.items():
        (argument,) = options.in_si({name: 1 if option.kind is float else ""})
        assert (parameters[argument].default or None) == (option.default or None), name


def test_every_option_of_a_trace_chooses_its_reader():
    assert set(readers.TRACE.options) == {each.name for each in dataclasses.fields(TraceOptions)}


def test_a_report_loads_no_reader_that_it_was_not_given():
    code = "import sys, mpsctl.views.report; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"mpsctl.fileio.sheet", "mpsctl.exchange.channels", "matplotlib", "numba"} & set(
        loaded.split()
    )


def test_a_sample_shows_its_arguments_before_its_first_use():
    code = "import inspect, mpsctl; print(*inspect.signature(mpsctl.Sample).parameters)"
    names = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"name", "iron_mg"} <= set(names.split())


def test_help_loads_no_large_package():
    code = "import sys, mpsctl.cli.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"typer", "numpy", "pydantic"} & set(loaded.split()) == {"typer"}
