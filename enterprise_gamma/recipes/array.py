"""The arrays that ``enterprise-gamma array`` builds from a plan's compressed pulsars."""

from enterprise import constants
from enterprise.signals import deterministic_signals, gp_priors, gp_signals
from enterprise_extensions import blocks

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier import checks
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.fourier.signal import FourierData
from enterprise_gamma.model.pta import PTA
from enterprise_gamma.recipes.plan import Entry, Plan
from enterprise_gamma.types import Table

_COMMON = 14


class Arrays:
    """Power-law red noise in each pulsar, and one common process named "gw", whose correlations are ``orf``."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.orf = plan, plan.array.get("orf", "hd").lower()
        parts = {entry.label: FourierPulsar.load(entry.target) for entry in plan.entries}
        self._smalls = [_joined(plan, entry, parts) for entry in plan.entries if entry.same_as is None]
        with notices.collected() as said:
            _check_span(plan, list(parts.values()))
        said += [
            f"{label}: {note}" for label, part in parts.items() for note in part.provenance.get("notes", ())
        ]
        vars(self._smalls[0])["notices"] = (
            said  # A run records its pulsars' notices, and its report shows them.
        )
        self._held = min(small.frequencies.size for small in self._smalls)

    def model(self, orf: str) -> PTA:
        """The plan's model with these correlations, or with no common process for "none"."""
        return self._build(orf, self.plan.array, "array")

    def free_spectrum(self, components: int | None) -> PTA:
        """The plan's model with a free spectrum, by default on all the frequencies."""
        return self._build(
            self.orf, {"spectrum": "free", "components": components or self._held}, "free_spectrum"
        )

    def _build(self, orf: str, options: Table, table: str) -> PTA:
        plan, held, span = self.plan, self._held, self._smalls[0].Tspan
        red, common = plan.array.get("red_noise", held), options.get("components", min(_COMMON, held))
        if max(red, common) > held:
            raise InputError(
                f"{plan.path}, [{table}] asks for {max(red, common)} frequencies, but its pulsars hold {held}: lower "
                "red_noise and components there, or raise components under [compress]."
            )
        model = FourierData()
        if orf != "none":
            model += blocks.common_red_noise_block(
                psd="spectrum" if options.get("spectrum") == "free" else "powerlaw",
                prior="uniform" if options.get("upper_limit") else "log-uniform",
                Tspan=span,
                components=common,
                gamma_val=options.get("gamma"),
                orf=None if orf == "crn" else orf,
                name="gw",
            )
        if red:
            model += blocks.red_noise_block(Tspan=span, components=red)
        elif orf == "none":  # enterprise needs some basis, so this is one with no power.
            model += gp_signals.FourierBasisGP(
                gp_priors.powerlaw(log10_A=-30, gamma=0), components=1, Tspan=span
            )
        if plan.array.get("bayesephem"):
            model += deterministic_signals.PhysicalEphemerisSignal()
        try:
            return PTA([model(small) for small in self._smalls])
        except ModelError as error:
            cure = " (here, with same_as)" * ("FourierPulsar.combine" in str(error))
            raise ModelError(f"{plan.path}: {error}{cure}.") from None


def _joined(plan: Plan, first: Entry, parts: dict[str, FourierPulsar]) -> FourierPulsar:
    others = [parts[entry.label] for entry in plan.entries if entry.same_as == first.label]
    try:
        return parts[first.label].combine(*others) if others else parts[first.label]
    except ModelError as error:
        raise ModelError(f'{plan.path}: check same_as = "{first.label}", for {error}.') from None


def _check_span(plan: Plan, parts: list[FourierPulsar]) -> None:
    try:
        checks.check_spans(parts)
    except ModelError as error:
        raise ModelError(f"{plan.path}: {error}.") from None
    ends = [mjd for part in parts for mjd in part.provenance.get("mjd", ())]
    span = (max(ends, default=0) - min(ends, default=0)) * constants.day
    if span > 1.001 * parts[0].Tspan:
        notices.warn(
            f"{plan.path}: the pulsars span {span / constants.yr:.2f} years together, so the background would "
            "repeat within the data: raise years under [compress]."
        )
