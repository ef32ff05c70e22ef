"""The window's own controls, in place of the options and commands that messages name."""

from mpsctl.display.terms import Terms

# The fields of the dialog for traces, in its order.
IMPORT_LABELS = {
    "signal": "Signal",
    "field": "Field",
    "amplitude_mt": "Amplitude, mT",
    "sample": "Sample",
    "tracer": "Tracer",
    "viscosity_mpa_s": "Viscosity, mPa s",
    "glycerol_vol_percent": "Glycerol, vol %",
    "temperature_k": "Temperature, K",
    "iron_mg": "Iron, mg",
    "background": "Background",
    "sample_rate_hz": "Sample rate, Hz",
    "frequency_hz": "Frequency, Hz",
    "field_mt_per_unit": "mT for each unit",
    "field_kind": "Field follows",
    "signal_kind": "Signal is",
    "polarity": "Polarity",
    "field_file": "Field's own file",
    "background_field_file": "Background's field",
    "shot": "Shot",
    "from_s": "From, s",
    "to_s": "To, s",
}
_CONTROLS = {
    **{f"--{name.replace('_', '-')}": f"“{label}”" for name, label in IMPORT_LABELS.items()},
    "mpsctl import": "“Open…” under Analyse",
    "mpsctl amend": "“Correct…”",
    "--transfer smooth": "Transfer H “smooth”",
    "--transfer free": "Transfer H “free”",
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
    "mpsctl init": "“Set up a new rig…” in the rig's menu",
    "mpsctl doctor": "“Check the set-up” (Bench, Set-up)",
    "mpsctl calibrate": "“Calibrate” (Bench, Set-up)",
    "mpsctl calibrate load": "the calibration “Load” (Bench, Set-up)",
    "mpsctl calibrate coil": "the calibration “Coil” (Bench, Set-up)",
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
# The window leaves the finer choices to the command line and to scripts.
_WITHOUT_CONTROL = (
    "--as-stated, "
    "--highest-harmonic, --sample-viscosities, --transfer FILE, --transfer-per, fit --transfer, --format, "
    "--what, --noise-at-1s, mpsctl simulate, --by, --fundamental, --grid, --cores-nm, --coatings-nm, "
    "--anisotropies-kj-m3, --mode"
)

in_window_terms = Terms(_CONTROLS | dict.fromkeys(_WITHOUT_CONTROL.split(", "))).reword
