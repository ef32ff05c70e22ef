from pathlib import Path


def read_waveform_points(path: Path) -> list[float]:
    return [float(word) for word in path.read_text(encoding="utf-8").split()]
