"""A density of your own: Student-t white noise, which a few wild TOAs cannot drag about.

python examples/student_t.py OUT
"""

import sys
from typing import ClassVar

import numpy as np
from enterprise.signals import gp_signals, parameter, white_signals
from scipy.special import gammaln

import enterprise_gamma as eg


class StudentT(eg.RadioDensity):
    """EFAC and EQUAD set the scale, and ``nu`` degrees of freedom set the tails."""

    signal_id = "student"
    priors: ClassVar = {"nu": parameter.Uniform(1, 20)}

    def log_density(self, residuals, variances, nu):
        norm = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(np.pi * nu * variances)
        return norm - (nu + 1) / 2 * np.log1p(residuals**2 / (nu * variances))


class QuickStudentT(StudentT):
    """Optional: the density is a Gaussian whose precision has a gamma distribution, which allows Gibbs steps."""

    def draw_weights(self, residuals, variances, rng, nu):
        return rng.gamma((nu + 1) / 2, 2 / (nu + residuals**2 / variances))


if __name__ == "__main__":
    out = sys.argv[1] if sys.argv[1:] else "student_example"
    psr = eg.simulation.radio_pulsar(seed=1, epochs=200).psr
    psr.residuals = psr.toaerrs * np.random.default_rng(1).standard_t(3, len(psr.toas))

    model = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=parameter.Uniform(0.3, 3))
    pta = eg.PTA([(model + StudentT)(psr)])
    run = eg.sample(pta, f"{out}/run", ess=200, seed=1, overwrite=True, figures=False)
    nu = run.posterior[f"{psr.name}_student_nu"]
    print(f"nu = {nu.mean():.1f} +- {nu.std():.1f} (true: 3). The report is {run.report()}.")
