"""How instruments word and place their settings. docs/exchange.md says which were seen in a real file.

A key counts in any file, whoever made it. Case, spaces and punctuation never matter.
"""

import re
from enum import Enum, auto


class Setting(Enum):
    STEP = auto()
    RATE = auto()
    START = auto()
    SHOT_ROWS = auto()
    FREQUENCY = auto()
    AMPLITUDE = auto()
    MASS = auto()
    NAMES = auto()
    TIME_UNIT = auto()
    UNITS = auto()  # One for each channel, or one for all.
    UNITS_IN_PLACE = auto()  # Each stands above its own channel.
    X_UNIT = auto()  # Of the columns whose names end in x.
    Y_UNIT = auto()


KEYS = {
    "any": {
        "dt": Setting.STEP,
        "fs": Setting.RATE,
        "sample rate": Setting.RATE,
        "sample rate Hz": Setting.RATE,
        "sampling rate": Setting.RATE,
        "frequency": Setting.FREQUENCY,
        "unit": Setting.UNITS,
        "units": Setting.UNITS,
    },
    "Rigol": {"Increment": Setting.STEP, "Start": Setting.START, "tInc": Setting.STEP, "t0": Setting.START},
    "Keysight": {
        "XInc": Setting.STEP,
        "XOrg": Setting.START,
        "X Units": Setting.TIME_UNIT,
        "Y Units": Setting.UNITS,
    },
    "Siglent and Tektronix": {
        "Sample Interval": Setting.STEP,
        "Source": Setting.NAMES,
        "Horizontal Units": Setting.TIME_UNIT,
        "Vertical Units": Setting.UNITS,
        "Vertical Unit": Setting.UNITS,
    },
    "LeCroy": {"SegmentSize": Setting.SHOT_ROWS},
    "PicoScope": {"Tinterval": Setting.STEP, "Tstart": Setting.START},
    "LabVIEW": {
        "Delta_X": Setting.STEP,
        "X0": Setting.START,
        "Samples": Setting.SHOT_ROWS,
        "Y_Unit_Label": Setting.UNITS_IN_PLACE,
        "X_Unit_Label": Setting.TIME_UNIT,
    },
    "AC Hyster": {
        "Tuned frequency": Setting.FREQUENCY,
        "Intensity": Setting.AMPLITUDE,
        "Magnetic mass": Setting.MASS,
        "Units x axis": Setting.X_UNIT,
        "Units y axis": Setting.Y_UNIT,
    },
}
# Time columns that are in seconds without saying so, by a mark in the header.
IN_SECONDS = re.compile(r"^LECROY|^LabVIEW Measurement|^X_Value", re.MULTILINE)
# Tektronix and older Siglent files hold their settings in the first three columns, beside the numbers.
SETTINGS_BESIDE, CELLS_BESIDE = (
    re.compile(r'"?Record Length"?([,;\t])(?:[^,;\t\n]*\1|[^;\t\n]*[;\t]){2} *[^\s,;]'),
    3,
)
# AC Hyster's mean for each mass. Its versions word the moment's unit in several ways, and this settles it.
MEAN_MOMENT, MEAN_PER_MASS = "Average y", "Mass avg y"
TIME_NAMES = {
    "t",
    "time",
    "times",
    "xaxis",
    "xvalue",
    "second",
    "seconds",
    "zeit",
    "tiempo",
    "temps",
    "tempo",
}
