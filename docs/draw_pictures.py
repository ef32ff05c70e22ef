"""Redraw the manual's pictures: python -m docs.draw_pictures DEMO_FOLDER [--data FOLDER] [NAME ...]

`real-loops` needs the cobalt ferrite series (docs/evidence.md) in FOLDER, and `report` needs Chromium.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mpsctl
from benchmarks.hard_particles import cobalt_ferrite
from mps_analysis.modes.loops import loop_curves
from mps_analysis.showing import drawing
from mps_analysis.showing.chart import Chart, Look, Panels, Series
from mps_analysis.showing.drawing import draw_panels
from mps_analysis.showing.style import COLOURS, INK, WIDTH_IN
from mps_analysis.validation.leave_out import leave_out

FOLDER = Path(__file__).with_name("pictures")


def signal(given: argparse.Namespace) -> Figure:
    figure = Figure(figsize=(WIDTH_IN, 2.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    signals = mpsctl.read_signals(given.demo / "run.h5", samples=["water", "glycerol-63"])
    for each in (each for each in signals if each.drive == signals[-1].drive):
        each.plot(left, label=each.sample)
        each.plot_spectrum(right, label=each.sample, markersize=2.5)
    right.set_xlim(2, 34)
    return figure


def fit(given: argparse.Namespace) -> Figure:
    (validation,) = mpsctl.validate_tracers(given.demo / "run.h5")
    return mpsctl.figures(validation, "predicted", amplitudes_t=[0.015])["predicted"]


def system_matrix(given: argparse.Namespace) -> Figure:
    return mpsctl.figures(mpsctl.scan(given.demo / "fit.h5", "one-drive"), "components")["components"]


def real_loops(given: argparse.Namespace) -> Figure:
    """Only the four vials whose data are CC0 are drawn."""
    signals = cobalt_ferrite(given.data)
    names = dict(sorted({(signal.viscosity_pa_s or 0, signal.sample) for signal in signals})[:4])
    charts = []
    for viscosity_pa_s, name in names.items():
        cases = leave_out(signals, viscosity_pa_s).comparisons
        strongest_t = max(case.measured.drive.amplitude_t for case in cases)
        cases = [case for case in cases if case.measured.drive.amplitude_t > 0.95 * strongest_t]
        cases.sort(key=lambda case: case.measured.drive.frequency_hz)
        series = []
        for colour, case in enumerate((cases[0], cases[-1])):
            for each, label, look in (
                (
                    case.measured,
                    f"Measured, {case.measured.drive.frequency_hz / 1e3:.0f} kHz",
                    Look(colour, "pale"),
                ),
                (case.predicted, "Predicted from the other vials", Look("ink", "dashed")),
            ):
                drive = each.drive
                field_t = drive.amplitude_t * np.array(drive.waveform.coefficients)
                rate = each.values / (2 * np.pi * drive.frequency_hz)
                field, moment = loop_curves(field_t, 0, each.harmonics, rate)
                series.append(Series(1e3 * field, 1e6 * moment, label, look))
        charts.append(Chart("Field (mT)", "Moment (µA m²)", series, name))
    return draw_panels(Panels(charts, simulated=False, columns=len(charts), row_height_in=2, share_y=True))


def wiring(_: argparse.Namespace) -> Figure:
    figure = Figure(figsize=(WIDTH_IN, 2.7))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 10), ylim=(-0.5, 3.6))
    axes.set_axis_off()
    places = {
        "port0/line0": (1, 3.1), "Isolator\n(optional)": (3.6, 3.1),
        "ao0": (1, 2.1), "Amplifier": (3.6, 2.1), "Fuse or\nDC block": (6.2, 2.1), "Drive coil": (8.8, 2.1),
        "ai1": (1, 1.1), "Current probe\nround one lead": (7.5, 1.1),
        "ai0": (1, 0.1), "Preamplifier": (3.6, 0.1), "Receive coil": (8.8, 0.1),
    }  # fmt: skip
    box = {"boxstyle": "round,pad=0.5", "facecolor": "#eef3f8", "edgecolor": INK, "linewidth": 0.7}
    parts = [axes.text(*place, name, ha="center", va="center", bbox=box) for name, place in places.items()]
    axes.axvspan(0.15, 1.85, 0.03, 0.99, color="#e3e6ea", zorder=0)
    axes.text(1, 2.6, "NI DAQ", ha="center", va="center", weight="bold")
    for start, end in ((0, 1), (1, 3), (2, 3), (3, 4), (4, 5), (7, 6), (9, 8), (10, 9)):
        ends = {"patchA": parts[start].get_bbox_patch(), "patchB": parts[end].get_bbox_patch()}
        arrow = {"arrowstyle": "-|>", "color": INK, **ends}
        axes.annotate("", parts[end].get_position(), parts[start].get_position(), arrowprops=arrow, zorder=4)
    axes.plot([7.5, 7.5], [1.1, 2.1], color=INK, marker="o", markerfacecolor="none", markersize=7)
    axes.plot([8.8, 8.8], [0.1, 2.1], color=COLOURS[1], dashes=(2, 2))
    axes.text(8.9, 1.1, "The vial lies\nin both coils", va="center", color=COLOURS[1])
    return figure


def report(given: argparse.Namespace) -> None:
    page = (given.demo / "report.html").resolve().as_uri()
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1200,900"]
    subprocess.run(["chromium", *options, f"--screenshot={FOLDER / 'report.png'}", page], check=True)


def window(_: argparse.Namespace) -> None:
    from benchmarks.window_driver import Driver
    from mpsctl.gui import theme

    def save(name: str) -> None:
        driver.wait_s(0.5)
        driver.window.grab().save(str(FOLDER / f"{name}.png"))

    names = {percent: f"glycerol-{percent}" if percent else "water" for percent in (0, 15, 25, 36, 53, 63)}
    rows = [f"{name}\tperimag-like\t{percent}" for percent, name in names.items()]
    with tempfile.TemporaryDirectory() as folder:
        driver = Driver(Path(folder))
        try:
            theme.apply(theme.LIGHT)
            driver.window.session.remember("fast", True)
            for name, iron_ug in (
                ("standard 1", "400"),
                ("standard 2", "300"),
                ("standard 3", "100"),
                ("liver 1", ""),
            ):
                driver.measure_vial(name, iron_ug)
            save("window-vial")
            driver.enter_protocol("1000, 2000", "10", "\n".join(["Sample\tTracer\tGlycerol %", *rows]))
            driver.measure(until="Insert glycerol-63")
            save("window")
            driver.measure()
            driver.window.banner.clear()
            save("window-results")
        finally:
            driver.window.session.close()


PICTURES: dict[str, Callable[[argparse.Namespace], Figure | None]] = {
    draw.__name__.replace("_", "-"): draw
    for draw in (signal, fit, system_matrix, wiring, report, window, real_loops)
}


@drawing.styled
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--data", type=Path)
    given = parser.parse_intermixed_args()
    for name in given.names or [name for name in PICTURES if given.data or name != "real-loops"]:
        if figure := PICTURES[name](given):
            figure.savefig(FOLDER / f"{name}.png", dpi=130)


if __name__ == "__main__":
    main()
