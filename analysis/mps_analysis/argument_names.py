"""Messages name options as the command line spells them. A script is told Python's arguments instead."""

import functools
import re
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from mps_analysis.errors import Remark, kind_of

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_OURS = ("mpsctl", "mps_analysis", "mps_hardware")
_CHOICES = (
    "auto|both|bound-fraction|csv|delay|flat|free|hydro|iron|joint|mixture|moment|shared|smooth|temperature|"
    "viscosity|voltage"
)
_OPTION = re.compile(rf"(?<![\w/\\-])--([a-z][a-z0-9-]*)(?: ({_CHOICES})\b| (\d[\d.]*\d|\d))?")
# Where the name is not simply the option's, with underscores. Whole commands come first.
_SPELLED = {
    "`mpsctl import --channel`": "`import_signals(channel=...)`",
    "`mpsctl fit INPUT --out FIT`": "`fit_tracers` and `save_fits`",
    "--transfer FILE": "`transfer=read_transfer(FILE)`",
    "--grid auto": "the default `grid`",
    "--as-stated": "`as_stated=True`",
    "--resume": "`resume=True`",
    "--fundamental": "`fundamental=True`",
    "--amplitude-mt": "`amplitude_t`",
    "--field-mt-per-unit": "`field_t_per_unit`",
    "--viscosity-mpa-s": "`viscosity_pa_s`",
    "--cores-nm": "`cores_m`",
    "--coatings-nm": "`coatings_m`",
    "--anisotropies-kj-m3": "`anisotropies_j_m3`",
}


def in_python_terms(text: str) -> str:
    def argument(found: re.Match[str]) -> str:
        value = f'="{found[2]}"' if found[2] else f"={found[3]}" if found[3] else ""
        return f"`{found[1].replace('-', '_')}{value}`"

    for option, spelled in _SPELLED.items():
        text = text.replace(option, spelled)
    return _OPTION.sub(argument, text)


def naming_arguments(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Rewords an error as it leaves mpsctl. Our own callers get it as it is, for their front to word."""

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        try:
            return function(*args, **kwargs)
        except BaseException as error:
            is_leaving = sys._getframe(1).f_globals.get("__name__", "").partition(".")[0] not in _OURS
            if is_leaving and type(error).__module__.startswith(_OURS) and len(error.args) == 1:
                error.args = (Remark(in_python_terms(str(error)), kind_of(error)),)
            if is_leaving and hasattr(error, "__notes__"):
                error.__notes__ = [*map(in_python_terms, error.__notes__)]
            raise

    return call
