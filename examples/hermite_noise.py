"""Non-Gaussian white noise, fitted with a Gaussian and with the Hermite density (Lentati et al. 2014, section 6.1).

python examples/hermite_noise.py OUT
"""

import sys

from enterprise.signals import gp_signals, parameter, white_signals

import enterprise_gamma as eg

out = sys.argv[1] if sys.argv[1:] else "hermite_example"
noise = eg.simulation.White(hermite={1: 0.1, 2: 0.2, 3: 0.4})
psr = eg.simulation.radio_pulsar(seed=1, epochs=216, years=8.3, white=noise).psr

gaussian = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=parameter.Uniform(0.1, 10))
models = {"gaussian": gaussian, "hermite": gaussian + eg.HermiteNoise(orders=(1, 2, 3))}

for name, model in models.items():
    pta = eg.PTA([model(psr)])
    run = eg.sample(pta, f"{out}/{name}", ess=200, seed=1, overwrite=True, figures=False)
    efac, frequency = run.posterior[f"{psr.name}_efac"], run.posterior[f"{psr.name}_timing_F0"]
    print(f"{name}: EFAC {efac.mean():.2f} +- {efac.std():.2f}, error of F0 {frequency.std():.1e} Hz")

for order, truth in noise.hermite.items():
    alpha = run.posterior[f"{psr.name}_hermite_alpha_{order}"]
    print(f"alpha_{order} = {alpha.mean():.2f} +- {alpha.std():.2f} (true: {truth})")
eg.figures.hermite(run).savefig(f"{out}/density.png")
