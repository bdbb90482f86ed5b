"""An array's posterior, for ``eg.sample``."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier import checks, identity
from enterprise_gamma.fourier.array.cross import QuickLikelihood
from enterprise_gamma.fourier.array.model import shared_model
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.fourier.correction import has_weak_pulse
from enterprise_gamma.fourier.delays.moves import DelayMove
from enterprise_gamma.fourier.delays.verdict import check_band, delay_problems
from enterprise_gamma.fourier.delays.wave_move import find_moves
from enterprise_gamma.fourier.kinds import BackgroundPrior
from enterprise_gamma.fourier.sampling.chain import ArrayChain, Setting
from enterprise_gamma.fourier.sampling.importance import ArrayImportance
from enterprise_gamma.fourier.sampling.layers import SHARED, find_alone, find_layers, find_owners
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.model.identity import constants, digest
from enterprise_gamma.model.kinds import pulsar_of, signals_of
from enterprise_gamma.model.parameters import prior_draws
from enterprise_gamma.model.timing import TimingSignal
from enterprise_gamma.results.diagnostics import thinned
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.types import Array, EnterprisePTA, Saved, Signal

_STARTS, _PROBES, _HARMLESS = 100, 40, 0.1


class ArrayJob:
    """Follows ``Job``, for any PTA that ``ArrayLikelihood`` takes. ``explicit`` is as in ``ArrayModel``."""

    def __init__(self, pta: EnterprisePTA, explicit: str | None = None) -> None:
        checks.check_array(pta)
        for signal in signals_of(pta):
            if isinstance(signal, BackgroundPrior) and signal.process != explicit:
                signal.get_logsignalprior({})  # It refuses, as only its own job can honour it.
        self._pta = pta
        self._parameters = Parameters(pta)
        self.names = list(self._parameters.names)
        self.monitored = list(self.names)
        if not self.names:
            raise ModelError("the array has no free parameter to sample: add red noise or a common process")
        self.model = shared_model(pta, self._parameters, explicit)
        check_band(self.model)
        self._moves: list[DelayMove] = []
        self._psrs = [pulsar_of(collection) for collection in pta.pulsarmodels]
        for psr in self._psrs:
            if getattr(psr, "spin_wander", None) is not None:
                notices.warn(
                    f"{psr.name}: in the time domain the par file's wave terms stay subtracted, and hide red noise "
                    "from the array. Compress the pulsar, or take them out of the par file."
                )

    def identity(self) -> dict[str, str]:
        labels = {"pulsars": " ".join(self._pta.pulsars)}
        labels |= {f"prior of {parameter.name}": repr(parameter) for parameter in self._parameters.all}
        for psr in self._psrs:
            data = ("K", "h") if hasattr(psr, "K") else ("residuals", "toaerrs", "freqs")
            labels[f"data of {psr.name}"] = digest(*(getattr(psr, key) for key in ("pos", "toas", *data)))
            if correction := getattr(psr, "correction", None):
                labels[f"correction of {psr.name}"] = digest(correction.table, np.array(correction.floor))
            if delays := getattr(psr, "delays", None):
                labels[f"delays of {psr.name}"] = digest(delays.root, delays.data, delays.pdist)
        signals = signals_of(self._pta)
        return (
            labels | {f"signal {signal.name}": _describe(signal) for signal in signals} | constants(signals)
        )

    def prepare(self, rng: np.random.Generator) -> Saved:
        saved = {"starts": prior_draws(self._parameters.all, _STARTS, int(rng.integers(2**32)))}
        self.restore(saved)
        slow = [
            own.psr.name for own in self.model.members if own.has_delays_among(self.setting.owners == SHARED)
        ]
        if slow:
            notices.notify(
                f"{', '.join(slow[:3])}{', ...' * (len(slow) > 3)}: a deterministic signal that pulsars share is "
                "sampled with no search here, and a source can be missed. Compress every pulsar with delays=True."
            )
        return saved

    def restore(self, saved: Saved) -> None:
        starts, parameters, model = np.array(saved["starts"]), self._parameters, self.model
        low, high = parameters.lows, parameters.highs
        lower, median, upper = np.quantile(starts, [0.16, 0.5, 0.84], axis=0)
        boxed = np.isfinite(high - low) & np.isnan(parameters.defaults("sigma"))
        centre = np.where(boxed, (low + high) / 2, median)
        width = np.where(boxed, (high - low) / np.sqrt(12), (upper - lower) / 2)
        owners = find_owners(self._pta, model)
        layers = find_layers(self._pta, model, owners)
        prior, alone = Prior(parameters), find_alone(self._pta, model)
        self._moves = self._moves or find_moves(model, prior, alone, owners == SHARED)
        self.setting = Setting(
            Solver(model), prior, owners, layers, starts, centre, width, alone, self._moves
        )

    def chain(self, rng: np.random.Generator) -> ArrayChain:
        return ArrayChain(self.setting, rng)

    def require_evidence(self) -> None:
        for signal in signals_of(self._pta):
            if isinstance(signal, BackgroundPrior):
                raise ModelError(
                    "a Hermite background has no Bayes factor here: take HermiteBackground out of the model, and "
                    "compare its alphas' posterior with zero"
                )

    def importance(self, draws: Array, saved: Saved) -> ArrayImportance:
        return ArrayImportance(self.setting, draws)

    def products(self, draws: Array) -> Products:
        compressed = {psr.name: psr.provenance for psr in self._psrs if hasattr(psr, "K")}
        problems = [
            f"{name}: {text}" for name, made in compressed.items() for text in made.get("problems", ())
        ]
        spectra = {
            f"common/{common.first.signal_id}/frequencies": np.unique(checks.labels(common.first))
            for common in self.model.commons
        }
        facts = {"pulsars": self._pta.pulsars, "compressed": compressed}
        problems += delay_problems(self.model, thinned(draws, 5 * _PROBES)[:, :-2])
        spectra |= {"positions": np.array([psr.pos for psr in self._psrs])}
        return Products(spectra, facts=facts, problems=problems + self._weak_correlations(draws))

    def _weak_correlations(self, draws: Array) -> list[str]:
        """A weak pulse's correlations are overstated, which matters only if they move the likelihood."""
        weak = [p for p, psr in enumerate(self._psrs) if has_weak_pulse(getattr(psr, "provenance", {}))]
        if not (weak and self._pta._commonsignals):
            return []
        likelihood = QuickLikelihood(Solver(self.model))
        terms = [likelihood.own_cross_terms(x) for x in thinned(draws, _PROBES)[:, :-2]]
        size = np.sqrt(np.mean([np.inf if own is None else own[weak].sum() ** 2 for own in terms]))
        return [
            f"The correlations of {', '.join(self._psrs[p].name for p in weak)}, whose pulses are weak, change ln L by "
            f"{size:.2g} rms and are overstated. Take limits from the uncorrelated model, and odds from an array "
            "without them."
        ] * bool(not size < _HARMLESS)


def _describe(signal: Signal) -> str:
    """The functions and settings that a signal was made from."""
    parts = []
    for key in ("_prior", "_bases", "_orf", "_ndiag", "_wf"):
        for function in identity.functions(signal, key):
            if hasattr(function, "_func"):
                settings = (f"{name}={_text(value)}" for name, value in sorted(function._defaults.items()))
                parts.append(f"{function._func.__name__}({', '.join(settings)})")
    if isinstance(signal, TimingSignal):
        parts.append(digest(signal.means, signal.sigmas))
    return " ".join(parts)


def _text(value: object) -> str:
    # The usual text of a function holds its address, which differs from run to run.
    return digest(value) if isinstance(value, np.ndarray) else str(getattr(value, "__name__", value))
