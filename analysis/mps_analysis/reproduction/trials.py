"""One fit of the synthetic particle by the paper's method, and its scores against the truth."""

from collections.abc import Sequence

import numpy as np

from mps_analysis.arrays import ComplexArray, IntArray
from mps_analysis.dictionary import Dictionary
from mps_analysis.dictionary.marginals import Marginal, Quantity
from mps_analysis.drive import Drive
from mps_analysis.fitting import Fit, FitOptions
from mps_analysis.fitting.assembly import assembled
from mps_analysis.fitting.forward import Forward
from mps_analysis.fitting.observations import Observations, viscosity_of
from mps_analysis.fitting.paper.estimator import Estimator
from mps_analysis.fitting.selection import select
from mps_analysis.measurements.signal_sets import by_drive
from mps_analysis.metrics import nrmse_of_values, nwd
from mps_analysis.reproduction.synthetic import PARTICLE, Transfer
from mps_analysis.signal import Signal

_TRUE_SIZES: dict[Quantity, float] = {
    "core": PARTICLE.core_m[0],
    "hydro": PARTICLE.hydro_m[0],
    "anisotropy": PARTICLE.anisotropy_j_m3[0],
}


class Fitter:
    """Fits the study's signals, at any SNR and H. Draws that choose the same harmonics share their columns.

    This is the paper's method alone. `fit` would also look for mislabelled vials, which takes far longer.
    """

    def __init__(self, dictionary: Dictionary) -> None:
        self._dictionary = dictionary
        self._earlier: dict[bytes, Estimator] = {}

    def fit(self, signals: Sequence[Signal]) -> "Trial":
        # As in the paper, all vials are alike.
        options = FitOptions(
            grid=self._dictionary.grid,
            model=self._dictionary.model,
            sample_gains=False,
            sample_viscosities=False,
            draws=0,
        ).settled(signals)
        observations = Observations(select(signals, options)[0], options)
        rows = observations.harmonics.tobytes() + observations.frequencies_hz.tobytes()
        like = self._earlier.get(rows)
        forward = like.forward if like else Forward(observations, options, None, dictionary=self._dictionary)
        estimator = self._earlier[rows] = Estimator(observations, forward, options, lambda: None, like)
        estimator.search()
        return Trial(estimator)


class Trial:
    """The scores need only the weights and H, which cost far less than a whole `Fit`."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, observations = estimator, estimator.observations
        transfer = estimator.state.transfer[observations.groups]
        # Of each drive: one of its signals, by its number, and its H.
        self._drives: dict[Drive, tuple[int, ComplexArray]] = {
            signal.drive: (number, transfer[observations.rows_of[number]])
            for number, signal in enumerate(observations.signals)
        }

    def whole_fit(self) -> Fit:
        estimator = self._estimator
        return assembled(
            estimator.observations, estimator.forward, estimator.options, estimator.best(), None, {}
        )

    def errors_percent(self, truth: Sequence[Signal]) -> dict[tuple[float, Drive], float]:
        """The NRMSE of what it predicts for each noise-free signal, on the harmonics that it chose."""
        estimator, support = self._estimator, self._estimator.state.support
        errors: dict[tuple[float, Drive], float] = {}
        for drive, signals in by_drive(truth).items():
            if drive not in self._drives:
                continue
            number, transfer = self._drives[drive]
            harmonics, viscosities = self._harmonics(number), list(map(viscosity_of, signals))
            columns = estimator.forward.table_of(number).columns_at(viscosities, harmonics, support)
            predicted = transfer * (columns @ estimator.numbers[support])
            true = np.array([signal.values for signal in signals])[
                :, np.isin(signals[0].harmonics, harmonics)
            ]
            percents = nrmse_of_values(harmonics, true, predicted).tolist()
            errors |= {(each, drive): percent for each, percent in zip(viscosities, percents, strict=True)}
        return errors

    def size_errors(self) -> dict[str, float]:
        estimator, errors = self._estimator, {}
        support = estimator.state.support
        for quantity, true_size in _TRUE_SIZES.items():
            sizes = Marginal(estimator.options.grid, quantity, support, is_smooth=False)
            pmf = sizes.pmfs(sizes.sums([estimator.numbers[support]]))
            errors[f"nwd_{quantity}"] = nwd(pmf, np.isclose(sizes.values / true_size, 1))
        return errors

    def transfer_errors(self, true_transfer: Transfer) -> dict[str, float]:
        """With the magnitude scaled as in the paper: to 0 dB at the third harmonic of 10 mT and 250 Hz."""
        ratios = np.concatenate(
            [
                transfer / true_transfer(self._harmonics(number) * drive.frequency_hz)
                for drive, (number, transfer) in self._drives.items()
            ]
        )
        return {
            "transfer_error_db": float(np.abs(20 * np.log10(np.abs(ratios / ratios[0]))).max()),
            "transfer_error_rad": float(np.abs(np.angle(ratios)).max()),
        }

    def _harmonics(self, number: int) -> IntArray:
        return self._estimator.observations.signals[number].harmonics
