"""One known trace, written as each instrument would."""

from dataclasses import dataclass

import numpy as np

from mps_analysis.drive import synthesize

HERTZ, FIELD_V = 9370.0, 2.0
TRUTH = np.array([0.1 - 0.01j, 0, 0.05 - 0.02j, 0, 0.02 - 0.015j])
_SCALES = {"V": 1, "mV": 1e3, "s": 1, "ms": 1e3, "us": 1e6}


@dataclass(frozen=True)
class Style:
    """A layout uses what its instrument lets one choose."""

    rows: int = 600
    step_s: float = 1e-6
    start_s: float = -2e-4
    volts: str = "V"
    seconds: str = "s"
    separator: str = ","
    decimal_comma: bool = False
    line_end: str = "\n"
    digits: int = 7
    shots: int = 1

    def shot(self, number=0):
        """Times, signal and field, in the style's units. Each shot begins at another phase."""
        times_s = self.start_s + self.step_s * np.arange(self.rows)
        phases = 0.4 + 1.3 * number + 2 * np.pi * HERTZ * times_s
        channels = synthesize(range(1, 6), TRUTH, phases), FIELD_V * np.sin(phases)
        return times_s * _SCALES[self.seconds], *(each * _SCALES[self.volts] for each in channels)

    def number(self, value):
        return f"{value:.{self.digits}e}".replace(".", "," if self.decimal_comma else ".")

    def text(self, *rows):
        """Rows are text with | between cells, or cells."""
        cells = (row.split("|") if isinstance(row, str) else row for row in rows)
        lines = (
            self.separator.join(c if isinstance(c, str) else self.number(c) for c in row) for row in cells
        )
        return "".join(line + self.line_end for line in lines)

    @property
    def step(self):
        return self.number(self.step_s * _SCALES[self.seconds])


def _in_seconds(style):
    return Style(**vars(style) | {"seconds": "s"})


def rigol_counted(style):
    style = _in_seconds(style)
    _, signal, field = style.shot()
    head = (
        "X|CH1|CH2|Start|Increment|",
        f"Sequence|{style.volts}|{style.volts}|{style.number(style.start_s)}|{style.step}|",
    )
    return [
        style.text(*head, *((str(n), *pair, "") for n, pair in enumerate(zip(signal, field, strict=True))))
    ]


def rigol_with_settings_inline(style):
    style = _in_seconds(style)
    head = f"CH1{style.volts}|CH2{style.volts}|t0 ={style.number(style.start_s)}| tInc = {style.step}|"
    return [style.text(head, *((*row[1:], "", "") for row in zip(*style.shot(), strict=True)))]


def keysight(style):
    rows = list(zip(*style.shot(), strict=True))
    blank = [[(row[0], "", "") for row in part] for part in (rows[:2], rows[-3:])]
    return [
        style.text(
            "x-axis|1|2", f"{style.seconds}|{style.volts}|{style.volts}", *blank[0], *rows[2:-3], *blank[1]
        )
    ]


def siglent(style):
    style = _in_seconds(style)
    head = (
        f"Record Length|Analog:{style.rows}|",
        f"Sample Interval|CH1:{style.step} CH2:{style.step}|",
        f"Vertical Units|CH1:{style.volts} CH2:{style.volts}|",
        "Vertical Scale|CH1:2 CH2:5|",
        "Source|CH1|CH2",
        "Second|Value|Value",
    )
    return [style.text(*head, *zip(*style.shot(), strict=True))]


def tektronix_above(style):
    head = (
        "Model|MSO2024",
        f"Horizontal Units|{style.seconds}|",
        f"Sample Interval|{style.step}|",
        f"Vertical Units|{style.volts}|{style.volts}",
        "Label||",
        "TIME|CH1|CH2",
    )
    return [style.text(*head, *zip(*style.shot(), strict=True), "||")]


def tektronix_beside(style):
    style, files = _in_seconds(style), []
    times, *channels = style.shot()
    for number, values in enumerate(channels, 1):
        settings = [
            ("Record Length", str(style.rows)),
            ("Sample Interval", style.step),
            ("", ""),
            ("Source", f"CH{number}"),
        ]
        settings += [("Vertical Units", style.volts), ("Horizontal Units", "s"), ("Pt Fmt", "Y")]
        settings += [("", "")] * (style.rows - len(settings))
        files.append(
            style.text(*((*s, "", t, v, "") for s, t, v in zip(settings, times, values, strict=True)))
        )
    return files


def lecroy(style):
    style = Style(**vars(style) | {"seconds": "s", "volts": "V"})
    head = ["LECROYWS3024|10001|Waveform", f"Segments|{style.shots}|SegmentSize|{style.rows}"]
    head += [
        "Segment|TrigTime|TimeSinceSegment1",
        *(f"#{n + 1}|01-Jan-2026 10:00:00|0" for n in range(style.shots)),
    ]
    rows = [row for n in range(style.shots) for row in zip(*style.shot(n), strict=True)]
    return [style.text(*head, "Time|Ampl", *((row[0], row[channel]) for row in rows)) for channel in (1, 2)]


def picoscope(style):
    head = "Time|Channel A|Channel B", f"({style.seconds})|({style.volts})|({style.volts})", ""
    return [style.text(*head, *zip(*style.shot(), strict=True))]


def digilent(style):
    head = ["#Digilent WaveForms Oscilloscope Acquisition", f"#Sample rate: {1 / style.step_s:.0f}Hz"]
    head += [f"#Samples: {style.rows}", "#Channel 1: Range: 1 V/div Offset: 0 V", "#Frequency: 1 kHz", ""]
    head += [f"Time ({style.seconds})|Channel 1 ({style.volts})|Channel 2 ({style.volts})"]
    return [style.text(*head, *zip(*style.shot(), strict=True))]


def red_pitaya(style):
    style = Style(**vars(style) | {"volts": "V"})
    return [style.text(f"TIME {style.seconds}| IN1| IN2", *zip(*style.shot(), strict=True))]


def _labview(style, x_columns, every_header):
    style = _in_seconds(style)
    gap = "||" if x_columns == "Multi" else "|"
    lines = [
        "LabVIEW Measurement|",
        "Writer_Version|2",
        f"X_Columns|{x_columns}",
        "***End_of_Header***|",
        "|",
    ]
    for number in range(style.shots):
        if every_header or not number:
            about = {"Samples": style.rows, "Y_Unit_Label": style.volts, "X_Dimension": "Time"}
            about |= {"X0": style.number(style.start_s), "Delta_X": style.step}
            lines += ["Channels|2||", *(f"{key}|{value}{gap}{value}|" for key, value in about.items())]
            lines += [
                "***End_of_Header***|||",
                f"X_Value|CH1|{'X_Value|' * (x_columns == 'Multi')}CH2|Comment",
            ]
        for time, signal, field in zip(*style.shot(number), strict=True):
            lines.append(
                {"No": ("", signal, field), "One": (time, signal, field)}.get(x_columns)
                or (time, signal, time, field)
            )
    return [style.text(*lines)]


# Each layout's writer, and the names of its signal and its field.
LAYOUTS = {
    "Rigol, counted": (rigol_counted, "CH1", "CH2"),
    "Rigol, settings inline": (rigol_with_settings_inline, "CH1", "CH2"),
    "Keysight": (keysight, "1", "2"),
    "Siglent": (siglent, "CH1", "CH2"),
    "Tektronix, settings above": (tektronix_above, "CH1", "CH2"),
    "Tektronix, settings beside": (tektronix_beside, "CH1", "CH2"),
    "LeCroy": (lecroy, None, None),
    "PicoScope": (picoscope, "Channel A", "Channel B"),
    "Digilent": (digilent, "Channel 1", "Channel 2"),
    "Red Pitaya": (red_pitaya, "IN1", "IN2"),
    "LVM, no times": (lambda style: _labview(style, "No", False), "CH1", "CH2"),
    "LVM, headers": (lambda style: _labview(style, "One", True), "CH1", "CH2"),
    "LVM, times for each channel": (lambda style: _labview(style, "Multi", False), "CH1", "CH2"),
}


def written(layout, style, folder):
    """The path, and the options that read it."""
    options = {
        "signal": "CH1",
        "field": "CH2",
        "field_kind": "current",
        "polarity": "normal",
        "field_t_per_unit": 5e-3,
    }
    if layout == "TDMS":
        return _tdms(style, folder / "trace.tdms"), options
    write, options["signal"], options["field"] = LAYOUTS[layout]
    paths = [folder / name for name in ("signal.csv", "field.csv")]
    texts = write(style)
    for path, text in zip(paths, texts, strict=False):
        path.write_bytes(text.encode())
    return paths[0], options | ({"field_file": paths[1]} if len(texts) > 1 else {})


def _tdms(style, path):
    from nptdms import ChannelObject, TdmsWriter

    about = {"wf_increment": style.step_s, "wf_start_offset": style.start_s, "unit_string": style.volts}
    with TdmsWriter(path) as writer:
        for number in range(style.shots):
            pairs = zip(("CH1", "CH2"), style.shot(number)[1:], strict=True)
            writer.write_segment(
                [ChannelObject(f"shot {number}", name, values, about) for name, values in pairs]
            )
    return path


def ac_hyster(field_ka_m, moments_a_m2, *, khz=9.4, unit="10^(-3)Am^2", scale=1e3, mass_g=4e-5):
    """`moments_a_m2` has a row for each repeat."""
    mean = np.mean(moments_a_m2, axis=0)
    names = [f"Repeat {n + 1}" for n in range(len(moments_a_m2))] + ["Average", "Mass avg"]
    values = [*(scale * each for each in moments_a_m2), scale * mean, mean / (mass_g * 1e-3)]
    head = [
        "# User: simulated",
        f"# Hyster Loop ({len(moments_a_m2)} iterations). Intensity: {max(field_ka_m):.1f} kA/m; Tuned "
        f"frequency: {khz} kHz",
        "# Units x axis: (kA/m)",
        f'# Units y axis: "Repeats y" & "Average y" ({unit}); "Mass avg y" (Am^2/kg)',
        f"# Magnetic mass: {mass_g:g} g",
        "# Parameter      \tRepeat   1\tAverage   \tSigma     ",
        "# H_C (kA/m)     \t       6.8\t       6.8\t       0.0",
        "#" + "\t".join(f"{name} x\t{name} y" for name in names),
    ]
    rows = ("".join(f"{h:10.6g}\t{each[n]:10.6g}\t" for each in values) for n, h in enumerate(field_ka_m))
    return "\r\n".join([*head, *rows, ""])
