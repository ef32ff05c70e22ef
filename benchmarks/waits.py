"""What a user waits for, as whole commands: python -m benchmarks.waits [--against FOLDER]

`--against` also times another checkout, such as that of a release.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.commands import run, show

_PARTICLE = "--core-nm 20 --hydro-nm 50 --anisotropy-kj-m3 6 --viscosity-mpa-s 1 --amplitude-mt 10"
# In this order, so that all but the first find a warm cache.
_WORK = {
    "demo, empty cache": "demo --out {}/first",
    "demo": "demo --out {}/demo",
    "report": "report {0}/demo/run.h5 --out {0}/report.html",
    "predict at a new temperature": "predict {}/demo/fit.h5 --temperature-k 305",
    "predict": "predict {}/demo/fit.h5 --viscosity-mpa-s 3",
    "simulate, first": f"simulate {_PARTICLE} --frequency-hz 1000",
    "simulate": f"simulate {_PARTICLE} --frequency-hz 2000",
    "harmonics": "harmonics {}/demo/run.h5",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path)
    against = parser.parse_args().against
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
        sides = [(ours, None), *([(theirs, against.absolute())] if against else [])]
        for what, line in _WORK.items():
            for folder, checkout in sides:
                arguments = [word.format(folder) for word in line.split()]
                show(
                    f"{what}, other" if checkout else what,
                    run(Path(folder), *arguments, checkout=checkout)[1],
                )


if __name__ == "__main__":
    main()
