"""All that a user's program can rely on, as one fact a line."""

import dataclasses
import inspect
import re
import shutil
import typing
from functools import cached_property
from pathlib import Path

import numpy as np
import pydantic
import typer.main

import mpsctl
from mpsctl.cli.app import app

ROOT = Path(__file__).parents[2]
_DEEPEST = 4


def python_facts(names=mpsctl.__all__):
    """As a release that exports `names` would state them."""
    exported = {name: getattr(mpsctl, name) for name in names}
    for name, thing in exported.items():
        yield f"python {name}"
        if inspect.isclass(thing):
            yield from (
                f"python {name} is a {b.__name__}" for b in thing.__mro__ if b.__module__ == "builtins"
            )
            yield from _members(name, thing, exported.values(), 1)
        if inspect.isfunction(thing) or (inspect.isclass(thing) and not issubclass(thing, BaseException)):
            yield from _call(name, thing, exported.values(), 1)


def _call(path, function, exported, depth):
    if inspect.isclass(function) and issubclass(function, pydantic.BaseModel):
        required = [name for name, field in function.model_fields.items() if field.is_required()]
        yield f"python {path} requires ({', '.join(required)})"
        return
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_KEYWORD]
    yield f"python {path} requires ({', '.join(required)})"
    for place, each in enumerate(parameters):
        if each.kind == each.POSITIONAL_OR_KEYWORD:
            yield f"python {path}({each.name}) is argument {place + 1}"
        is_plain = isinstance(each.default, str | int | float | tuple | None)
        yield f"python {path}({each.name}){f' = {each.default!r}' if is_plain else ''}"
    if inspect.isroutine(function):
        yield from _result(f"{path}()", _hints(function).get("return"), exported, depth)


def _hints(thing):
    try:
        return typing.get_type_hints(thing)
    except NameError:
        return {}


def _result(path, hint, exported, depth):
    """Types that are not exported go by the way to them, so that they may be renamed."""
    if inspect.isclass(hint) and hint.__module__.startswith("mps") and hint not in exported:
        yield from _members(path, hint, exported, depth + 1)
    for inner in typing.get_args(hint):
        yield from _result(path, inner, exported, depth)


def _members(path, kind, exported, depth):
    if depth > _DEEPEST:
        return
    if issubclass(kind, pydantic.BaseModel):
        fields = {name: field.annotation for name, field in kind.model_fields.items()}
    else:
        names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        fields = {name: _hints(kind).get(name) for name in names}
    ours = [base for base in kind.__mro__ if base.__module__.startswith("mps")]
    for name in {*fields, *(name for base in ours for name in vars(base))}:
        if name.startswith(("_", "model_")):
            continue
        yield f"python {path}.{name}"
        member = inspect.getattr_static(kind, name, None)
        if isinstance(member, property | cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            yield from _result(f"{path}.{name}", _hints(getter).get("return"), exported, depth)
        elif name in fields:
            yield from _result(f"{path}.{name}", fields[name], exported, depth)
        elif inspect.isroutine(getattr(kind, name)):
            yield from _call(f"{path}.{name}", getattr(kind, name), exported, depth)


def command_facts(path="mpsctl", command=None):
    command = command or typer.main.get_command(app)
    required = [each.opts[0] for each in command.params if each.required and each.opts[0].startswith("-")]
    arguments = [each for each in command.params if not each.opts[0].startswith("-")]
    yield f"command {path} requires ({', '.join(required)})"
    for count in range(sum(each.required for each in arguments), len(arguments) + 1):
        yield f"command {path} takes {count} arguments"
    if any(each.nargs == -1 for each in arguments):
        yield f"command {path} takes many arguments"
    for option in (each for each in command.params if each not in arguments):
        for flag in (*option.opts, *option.secondary_opts):
            yield f"command {path} {flag} {'alone' if option.is_flag else 'with a value'}"
            if option.multiple:
                yield f"command {path} {flag} repeats"
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_facts(f"{path} {name}", inner)


def json_facts(label, value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"json {label}: {path}{key}"
            yield from json_facts(label, inner, f"{path}{key}.")
    elif isinstance(value, list):
        for inner in value:
            yield from json_facts(label, inner, f"{path.removesuffix('.')}[].")


_GRID = "--cores-nm 16:28:3 --coatings-nm 20:60:20 --anisotropies-kj-m3 4:10:3"
_PARTICLE = "--core-nm 20 --hydro-nm 60 --anisotropy-kj-m3 6 --viscosity-mpa-s 1"
_TRACE = "trace.csv --signal pickup --field shunt --amplitude-mt 10"
_SMALL = "repeats = 2\npulses = 2\nperiods = 4\n"
_DRIVE = "drive = {frequencies_hz = [2000], amplitudes_mt = [10, 15]}\n"
_SERIES = "time_series = {points = 3, interval_s = 1}\nanalysis = {estimate_with = 'fit.h5'}\n"
_PROTOCOLS = {
    "study": "analysis = {predict_viscosities_mpa_s = [5]}\nsamples = [{name = 'unknown'}, "
    + ", ".join(f"{{name = 'at {v}', viscosity_mpa_s = {v}, iron_mg = 0.2}}" for v in (1, 3, 9))
    + "]",
    "sweep": "mode = 'sweep'\nsamples = [{name = 'a'}]",
    "loops": "mode = 'loops'\nsamples = [{name = 'a'}]",
    "series": f"mode = 'time-series'\n{_SERIES}samples = [{{name = 'a'}}]",
    "dilution": "mode = 'dilution'\nsamples = ["
    + ", ".join(f"{{name = '{mg} mg', iron_mg = {mg}}}" for mg in (0.2, 0.1, 0.05, 0))
    + "]",
}
# In an order in which each finds its inputs. Slow ones, such as `demo`, are left to their own tests.
COMMANDS = {
    "init": "init new",
    "doctor": "doctor --rig rig-1.toml",
    "calibrate": "calibrate delay --rig rig-1.toml --yes",
    "measure --dry-run": "measure study.toml --rig simulated --dry-run",
    "measure": "measure study.toml --rig simulated --out run.h5 --yes",
    "fit": f"fit run.h5 --out fit.h5 --draws 40 {_GRID}",
    **{
        f"{command} of {mode}": line
        for mode in ("sweep", "loops", "series", "dilution")
        for command, line in (
            ("measure", f"measure {mode}.toml --rig simulated --out {mode}.h5 --yes"),
            ("summary", f"summary {mode}.h5"),
        )
    },
    "info of a run": "info run-1.h5",
    "info of a fit": "info fit-1.h5",
    "info of a table": "info harmonics-1.csv",
    "info of MDF": "info measurement-1.mdf",
    "harmonics": "harmonics run-1.h5",
    "harmonics of a trace": f"harmonics {_TRACE}",
    "import": f"import {_TRACE}",
    "import of a transfer function": "import transfer-1.csv",
    "export": "export run-1.h5 --out exported.csv",
    "simulate": f"simulate {_PARTICLE} --amplitude-mt 10 --frequency-hz 1000",
    "dictionary build": f"dictionary build --frequency-hz 2000 --amplitude-mt 10 {_GRID}",
    "dictionary list": "dictionary list",
    "dictionary clear": "dictionary clear --outdated",
    "predict": "predict fit.h5 --viscosity-mpa-s 2",
    "validate": f"validate run.h5 {_GRID}",
    "estimate": "estimate fit.h5 run.h5",
    "optimize": "optimize fit.h5 --measured-only",
    "report": "report sweep.h5 --out report.html",
    "info --verify": "info run.h5 --verify",
    "estimate of iron": "estimate dilution.h5 dilution.h5 --quantity iron",
    "predict a PSF": "predict fit.h5 --what psf --frequency-hz 2000 --amplitude-mt 10 --viscosity-mpa-s 1",
    "compare": "compare sweep.h5 loops.h5",
    "amend": "amend sweep.h5 --sample a --iron-mg 0.3 --reason weighed",
}


def write_inputs(folder):
    shutil.copytree(ROOT / "tests" / "formats", folder, dirs_exist_ok=True)
    for name, text in _PROTOCOLS.items():
        (folder / f"{name}.toml").write_text(_SMALL + _DRIVE + text, encoding="utf-8")
    time_s = np.arange(2000) / 1e5
    phase = 2 * np.pi * 1000 * time_s
    columns = [time_s, np.cos(phase) / np.cosh(2 * np.sin(phase)) ** 2, np.sin(phase)]
    header = "time (s),pickup,shunt"
    np.savetxt(folder / "trace.csv", np.transpose(columns), delimiter=",", header=header, comments="")


def names_of_each_release():
    for file in Path(__file__).parent.glob("release-*.txt"):
        yield re.findall(r"^python (\w+)$", file.read_text(encoding="utf-8"), re.MULTILINE)


def broken_promises(kind, facts):
    """The lines of each release's file that begin with `kind` and no longer hold."""
    files = sorted(Path(__file__).parent.glob("release-*.txt"))
    lines = [line for file in files for line in file.read_text(encoding="utf-8").splitlines()]
    promised = {line for line in lines if line.startswith(kind)}
    assert promised, f"no release promises anything of {kind!r}"
    return sorted(promised - set(facts))
