"""The array that ``enterprise-gamma array`` builds from a plan's compressed pulsars."""

from enterprise import constants
from enterprise_extensions import blocks

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.fourier import checks
from enterprise_gamma.fourier.pulsar import FourierPulsar
from enterprise_gamma.fourier.signal import FourierData
from enterprise_gamma.model.pta import PTA
from enterprise_gamma.recipes.plan import Entry, Plan

_COMMON = 14


def array_of(plan: Plan) -> PTA:
    """Power-law red noise in each pulsar, and one common process named "gw"."""
    parts = {entry.label: FourierPulsar.load(entry.target) for entry in plan.entries}
    smalls = [_joined(plan, entry, parts) for entry in plan.entries if entry.same_as is None]
    with notices.collected() as said:
        _check_span(plan, list(parts.values()))
    said += [f"{label}: {note}" for label, part in parts.items() for note in part.provenance.get("notes", ())]
    vars(smalls[0])["notices"] = said  # A run records its pulsars' notices, and its report shows them.
    span, held, options = smalls[0].Tspan, min(small.frequencies.size for small in smalls), plan.array
    red, common = options.get("red_noise", held), options.get("components", min(_COMMON, held))
    if max(red, common) > held:
        raise InputError(
            f"{plan.path}, [array] asks for {max(red, common)} frequencies, but its pulsars hold {held}: lower "
            "red_noise and components there, or raise components under [compress]."
        )
    orf = options.get("orf", "hd")
    model = FourierData() + blocks.common_red_noise_block(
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
    try:
        return PTA([model(small) for small in smalls])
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
