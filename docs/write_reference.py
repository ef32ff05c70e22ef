"""Write api.md and commands.md from the code: python -m docs.write_reference"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main

import mpsctl
from mps_analysis.showing import Plotted
from mpsctl.cli.app import app

_GENERATED = "<!-- Written by `python -m docs.write_reference`. Change the code, and not this page. -->"
_METHODS = {
    "Control": "stop repeat skip add",
    "Dictionary": "tables",
    "Fit": "predict predict_draws fitted spanned transfer",
    "MeasuredTransfer": "from_moment",
    "Run": "signals bursts info",
    "Signal": "waveform plot_spectrum",
    "Summary": "figures",
    "Waveform": "triangle trapezoid two_tone from_samples",
}
_LONGEST_DEFAULT = 20


def is_result(thing: Any) -> bool:
    """Made by mpsctl, and never by a script."""
    is_shown = inspect.isclass(thing) and issubclass(thing, Plotted | mpsctl.Rig)
    return is_shown and thing is not mpsctl.Signal


def _call(name: str, thing: Any) -> str:
    def plain(parameter: inspect.Parameter) -> inspect.Parameter:
        default = parameter.default
        is_plain = (
            isinstance(default, str | int | float | tuple | None) and len(repr(default)) < _LONGEST_DEFAULT
        )
        shown = default if is_plain or default is parameter.empty else ...
        return parameter.replace(annotation=parameter.empty, default=shown)

    parameters = [plain(p) for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    return f"{name}{inspect.Signature(parameters)}".replace("Ellipsis", "...")


def _prose(thing: Any) -> str:
    """A docstring's lines of `name: meaning` become a list."""

    def item(found: re.Match[str]) -> str:
        return "- " + ", ".join(f"`{name}`" for name in found[1].split(", ")) + ": "

    text = re.sub(r"\n {4}", " ", inspect.getdoc(thing) or "")
    text = re.sub(r"docs/(\w+)\.md", r"[\1](\1.md)", text)
    return re.sub(r"^(\w+(?:, \w+)*): ", item, text, flags=re.MULTILINE)


def _entry(name: str) -> Iterator[str]:
    thing = getattr(mpsctl, name)
    yield f"### {name}"
    if not (is_result(thing) or (inspect.isclass(thing) and issubclass(thing, BaseException))):
        yield f"`{_call(name, thing)}`"
    yield _prose(thing)
    is_shown = inspect.isclass(thing) and issubclass(thing, Plotted)
    for method in _METHODS.get(name, "").split() + (["records"] if is_shown else []):
        yield f"**`{_call(method, getattr(thing, method))}`** {_prose(getattr(thing, method))}".strip()


def api_page() -> str:
    groups: dict[str, list[str]] = {"Functions": [], "Types": [], "Results": [], "Errors and warnings": []}
    for name in sorted(mpsctl.__all__, key=str.lower):
        if inspect.isfunction(thing := getattr(mpsctl, name)):
            groups["Functions"].append(name)
        elif inspect.isclass(thing):
            kind = "Errors and warnings" if issubclass(thing, BaseException) else "Types"
            groups["Results" if is_result(thing) else kind].append(name)
    parts = [
        "# Python reference",
        _GENERATED,
        "Every name here comes with `import mpsctl`. [Scripting](scripting.md) shows them at work.",
        f"Each result has `{_call('plot', Plotted.plot)}`. {_prose(Plotted.plot)}",
    ]
    for title, names in groups.items():
        parts += [f"## {title}", *(part for name in names for part in _entry(name))]
    return "\n\n".join(parts) + "\n"


def _command(name: str, command: Any, seen: dict[str, str]) -> Iterator[str]:
    if hasattr(command, "commands"):
        for word, inner in command.commands.items():
            yield from _command(f"{name} {word}".strip(), inner, seen)
        return
    parameters = [each for each in command.params if not getattr(each, "hidden", False)]
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    names = {each.name: each.metavar or each.name.upper() for each in arguments}
    yield f"## {name}"
    yield f"`{' '.join(['mpsctl', name, *names.values()])}`"
    # Help marks with a backspace a paragraph that is to keep its lines.
    yield re.sub(r"\x08\n((?:.+\n?)+)", r"```text\n\1\n```", inspect.cleandoc(command.help or ""))
    rows, shared = [], dict[str, list[str]]()
    for each in parameters:
        usage, text = each.get_help_record(command.context_class(command)) or ("", "")
        label = f"`{names.get(each.name) or '`, `'.join([*each.opts, *each.secondary_opts])}`"
        if "|" in usage:
            text += (
                f" One of {', '.join(f'`{word}`' for word in usage.split()[-1].strip('[]<>').split('|'))}."
            )
        row = f"| {label} | {' '.join(text.replace('|', ' or ').replace('<', '&lt;').split())} |"
        if each in arguments or (first := seen.setdefault(row, name)) == name:
            rows.append(row)
        else:
            shared.setdefault(first, []).append(label)
    if rows:
        yield "\n".join(["| Argument or option | Meaning |", "|---|---|", *rows])
    for first, labels in shared.items():
        yield f"As for [{first}](#{first.replace(' ', '-')}): {', '.join(labels)}."


def commands_page() -> str:
    opening = "`mpsctl COMMAND --help` prints the same. [Scripting](scripting.md) has the exit statuses."
    parts = ["# Command reference", _GENERATED, opening, *_command("", typer.main.get_command(app), {})]
    return "\n\n".join(parts) + "\n"


PAGES = {"api.md": api_page, "commands.md": commands_page}

if __name__ == "__main__":
    for file_name, page in PAGES.items():
        Path(__file__).with_name(file_name).write_text(page(), encoding="utf-8")
