"""How far each basis for red noise is from the exact likelihood, and what its prior costs.

Run from the checkout: ``python -m benchmarks.time_grid``. For each of 20 mock pulsars at each gamma, the error is
the range of (ln L - exact ln L) over the points of a grid in amplitude and gamma that are within 4.5 of the best.
"""

import time

import numpy as np
from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals

from enterprise_gamma.correlated import GMatrix, postfit_rms, powerlaw_covariance, time_grid_block
from enterprise_gamma.simulation import Spectrum, radio_pulsar

SPECTRUM = utils.powerlaw(log10_A=parameter.Uniform(-20, -11)("a"), gamma=parameter.Uniform(1, 7)("gamma"))
BASES = {
    "time grid, 61 nodes": time_grid_block(SPECTRUM),
    "time grid, 121 nodes": time_grid_block(SPECTRUM, 121),
    "Fourier, 30 components": gp_signals.FourierBasisGP(SPECTRUM, components=30),
    "FFTBasisGP, 61 nodes": gp_signals.FFTBasisGP(SPECTRUM, nnodes=61),
    "FFTBasisGP, cubic, oversample 10": gp_signals.FFTBasisGP(
        SPECTRUM, nnodes=61, oversample=10, interpolation_order=3
    ),
}
REST = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=parameter.Constant(1.0))


def compare(gamma: float, rms: float) -> None:
    psr = radio_pulsar(0, epochs=250).psr
    log10_A = np.log10(rms / postfit_rms(np.ptp(psr.toas), 0, gamma))
    psrs = [radio_pulsar(seed, like=psr, spin=Spectrum(log10_A, gamma)).psr for seed in range(20)]
    points, exact, design = [], [], GMatrix(psr.Mmat)
    for index in np.linspace(max(gamma - 1.5, 1.1), min(gamma + 1.5, 6.95), 7):
        unit = powerlaw_covariance(psr.toas, 0, index)
        for a in log10_A - 0.4 * (index - gamma) + np.linspace(-0.4, 0.4, 7):
            points.append({"a": a, "gamma": index})
            covariance = 100**a * unit + np.diag(psr.toaerrs**2)
            exact.append(design.fit([own.residuals for own in psrs], covariance).log_likelihood)
    print(f"\ngamma = {gamma:.2f}, post-fit rms {rms * 1e6:g} us over errors of 1 us: median and worst error")
    for label, basis in BASES.items():
        errors = []
        for own, values in zip(psrs, np.transpose(exact), strict=True):
            pta, near = signal_base.PTA([(REST + basis)(own)]), np.flatnonzero(values > values.max() - 4.5)
            errors.append(np.ptp([pta.get_lnlikelihood(points[i]) - values[i] for i in near]))
        signal, start = pta[0].signals[-1], time.process_time()
        for point in points * 4:
            signal.get_phi(point)
        cost = (time.process_time() - start) / len(points) / 4
        print(f"{label:34} {np.median(errors):7.3f} {max(errors):7.3f}   phi in {cost * 1e6:.0f} us")


if __name__ == "__main__":
    for case in (2.0, 1e-6), (13 / 3, 3e-6), (6.0, 3e-5):
        compare(*case)
