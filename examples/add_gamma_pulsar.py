"""A stock enterprise analysis, and the four lines that add a gamma-ray pulsar to it.

python examples/add_gamma_pulsar.py OUT

The radio pulsars are simulated. The photons are the Fermi-LAT Collaboration's of J0030+0451, which install with PINT.
"""

import sys

from enterprise.signals import gp_signals, white_signals
from enterprise_extensions import blocks, model_utils

import enterprise_gamma as eg
from enterprise_gamma.data.demo import write_demo_files

out = sys.argv[1] if len(sys.argv) > 1 else "add_gamma_pulsar"
par, events, template = write_demo_files(out)
psrs = [mock.psr for mock in eg.simulation.pulsar_array(1, radio=3, radio_options={"error": 3e-5})]

# The script that you have. The span must cover the photons too.
span = model_utils.get_tspan(psrs)
red = blocks.red_noise_block(Tspan=span, components=10)
red += blocks.common_red_noise_block(
    prior="uniform", Tspan=span, components=10, gamma_val=13 / 3, orf="hd", name="gw"
)
radio = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=1.0) + red
models = [radio(psr) for psr in psrs]

# The four new lines.
psr = eg.GammaPulsar(par, events)
photons = gp_signals.TimingModel() + eg.PhotonProfile(template)
small = eg.compress(eg.PTA([photons(psr)]), Tspan=span, components=10, seed=1)
models.append((eg.FourierData() + red)(small))

# From here on, signal_base.PTA(models) and enterprise_extensions' setup_sampler work as before. This is quicker.
run = eg.sample(eg.PTA(models), f"{out}/run", ess=100, seed=1, chains=1, resume=True)
limit = run.upper_limit("gw_log10_A")
print(f"95% limit on the background's amplitude: {limit.value:.1e} +- {limit.error:.0e}")
