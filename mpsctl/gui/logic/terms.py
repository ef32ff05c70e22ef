"""The window's own controls, in place of the options and commands that messages name."""

from mpsctl.display.terms import Terms

_CONTROLS = {
    "--transfer shared": "Transfer H “shared”",
    "--transfer delay": "Transfer H “delay”",
    "--method": "Method “{}”",
    "use --leave-out": "untick it",
    "--threshold": "“Threshold”",
    "--window": "window of periods",
    "--resume": "“Resume the run”",
    "add --gain": "choose Gain {} under Bench and resume the run",
    "Add --quantity": "Choose Sense “{}”",
    "--quantity": "Sense “{}”",
    "--time-s": "“Measuring time”",
    "--measured-only": "“Only those fitted”",
    "mpsctl init": "The rig's menu",
    "mpsctl doctor": "“Check the set-up” (Bench, Set-up)",
    "mpsctl calibrate": "“Calibrate” (Bench, Set-up)",
    "mpsctl calibrate load": "the calibration “Load” (Bench, Set-up)",
    "mpsctl calibrate receive": "the calibration “Receive chain” (Bench, Set-up)",
    "mpsctl measure": "“Measure”",
    "mpsctl info": "“Runs”",
    "mpsctl fit": "“Fit” and “Save fit…” under Analyse",
    "mpsctl estimate": "“Estimate” under Sense",
    "mpsctl compare": "“Compare” under Sense",
    "mpsctl optimize": "“Optimize” under Sense",
    "mpsctl export": "“Save table…”",
    "Name the fit with `mpsctl summary --estimate-with`": "Open the fit together with the run",
}
# The window reads no traces, and leaves the finer choices to the command line and to scripts.
_WITHOUT_CONTROL = (
    "--amplitude-mt, --field, --field-kind, --field-mt-per-unit, --frequency-hz, --from-s, --polarity, "
    "--sample-rate-hz, --signal, --to-s, --highest-harmonic, --sample-viscosities, --transfer FILE, "
    "--transfer-per, fit --transfer, --format, --what, --glycerol-vol-percent, --noise-at-1s, "
    "--temperature-k, --tracer, --viscosity-mpa-s, mpsctl import, mpsctl simulate, "
    "--by, --fundamental, --grid, --cores-nm, --coatings-nm, --anisotropies-kj-m3, --signal-kind, --shot, "
    "--mode, --field-file, --background-field-file, --background"
)

in_window_terms = Terms(_CONTROLS | dict.fromkeys(_WITHOUT_CONTROL.split(", "))).reword
