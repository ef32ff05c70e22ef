"""Raise the amplitude, step by step, until the fifth harmonic is 30% of the third."""

import mpsctl


def vial_at(amplitude_mt):
    drive = {"frequency_hz": 2000, "amplitude_mt": amplitude_mt}
    return mpsctl.Sample(name=f"{amplitude_mt:g} mT", tracer="perimag-like", drives=[drive])


def next_sample(signals):
    (signal,) = signals
    values = dict(zip(signal.harmonics, signal.values, strict=True))
    ratio = abs(values[5] / values[3])
    print(f"{signal.sample}: A5/A3 = {ratio:.3f} (simulated)")
    return vial_at(signal.drive.amplitude_t * 1e3 + 2) if ratio < 0.3 else None


protocol = mpsctl.Protocol(name="amplitude search", samples=[vial_at(4)])
result = mpsctl.measure(protocol, "simulated", "search.h5", next_sample=next_sample)
print(f"Found: {result.signals[-1].drive.label}")
