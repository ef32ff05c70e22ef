"""Work for the second core, while the first reads a run and imports.

Unpacking and hashing let go of the interpreter's lock. Each keeps its result for whoever needs it later.
"""

import threading
from contextlib import suppress

from mps_analysis.dictionary import atlas
from mps_analysis.dictionary.atlas_axes import BURST
from mps_analysis.drive import STEADY
from mps_analysis.errors import InputError
from mpsctl.exchange.inputs import LoadedInputs
from mpsctl.fileio.digests import begin_sha256
from mpsctl.workflows.modes import wants_fit


def begin(loaded: LoadedInputs, *, for_report: bool = False) -> None:
    is_study = any(wants_fit(run.protocol) for run in loaded.runs)

    def work() -> None:
        # What fails here fails again where it is needed, and is told there.
        with suppress(InputError, OSError):
            if is_study:
                atlas.unpack(BURST)
            if is_study and for_report:
                atlas.unpack(STEADY)

    begin_sha256(file.path for file in loaded.files if for_report)
    threading.Thread(target=work, name="head start").start()
