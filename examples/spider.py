"""Orbital period variations and a limit on the background, with the figures of Clark et al. (2026), Figs. 4 and 5.

python examples/spider.py OUT                        a small simulated spider
python examples/spider.py OUT PAR EVENTS TEMPLATE    your own, such as B1957+20
"""

import sys

import numpy as np
from enterprise.signals import gp_signals
from enterprise_extensions import blocks

import enterprise_gamma as eg

out, *files = sys.argv[1:] or ["spider"]
if files:
    psr, template, components, ess = eg.GammaPulsar(*files[:2]), files[2], 30, 1000
else:
    mock = eg.simulation.photon_pulsar(1, binary=True, orbit=eg.simulation.Spectrum(-8.5, 4.0, components=8))
    psr, template, components, ess = mock.psr, mock.template, 8, 100

# A period a little longer than the data, unless the par file's own wave terms have one.
span = 1 / psr.orbit_series.frequencies[0] if psr.orbit_series else 1.02 * np.ptp(psr.toas)
model = (
    gp_signals.TimingModel()
    + eg.PhotonProfile(template)
    + eg.orbital_noise_block(components=components, Tspan=span)
    + blocks.common_red_noise_block(prior="uniform", gamma_val=13 / 3, components=10, Tspan=span, name="gw")
)
run = eg.sample(eg.PTA([model(psr)]), out, ess=ess, seed=1, resume=True)
print(run.summary())

gamma, corner = (run.posterior[f"{psr.name}_opv_{name}"] for name in ("gamma", "log10_fc"))
unbroken = gamma[10**corner * span < 1]
print(f"gamma where fc < 1/T: {unbroken.mean():.1f} +- {unbroken.std():.1f}")

# The phaseogram and the spectra are in OUT already. This is the corner plot of the hyperparameters.
names = [name for name in run.monitored if "_opv_" in name or name.startswith("gw_")]
eg.figures.corner(run, names).savefig(f"{out}/hyperparameters.png")
