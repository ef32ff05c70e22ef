"""Measure with a sample changer in place of a person, and watch the progress."""

import mpsctl

protocol = mpsctl.Protocol(
    name="three vials",
    drive={"frequencies_hz": [2000], "amplitudes_mt": [10]},
    samples=[
        mpsctl.Sample(name="water", glycerol_vol_percent=0, temperature_k=298.5),
        mpsctl.Sample(name="glycerol-25", glycerol_vol_percent=24.8, temperature_k=298.5),
        mpsctl.Sample(name="glycerol-53", glycerol_vol_percent=53.2, temperature_k=298.5),
    ],
    analysis={"predict_viscosities_mpa_s": [3.0]},
)
slots = {"water": 1, "glycerol-25": 2, "glycerol-53": 3}


def answer(prompt):
    if prompt.kind == "repeat":
        return False  # The warning is kept in the run. Go on.
    print(f"Changer: {prompt.kind} slot {slots[prompt.sample.name]}")  # Move your motor here.
    return True


def watch(event):
    if event.kind == "stored":
        print(f"{event.acquisitions_done}/{event.acquisitions_planned}: {event.field_t * 1e3:.3f} mT")
    elif event.kind == "warning":
        print("Warning:", event.text)


result = mpsctl.measure(protocol, "simulated", "changer.h5", answer=answer, on_event=watch)
for signal in [*result.signals, *result.predictions]:
    third_v = 2 * abs(signal.values[signal.harmonics == 3][0])
    print(f"{signal.viscosity_pa_s * 1e3:.2f} mPa s: A3 = {third_v * 1e6:.1f} µV (simulated)")
