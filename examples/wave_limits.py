"""Upper limits on a continuous wave, from one array of radio and gamma-ray pulsars.

python examples/wave_limits.py OUT         a small simulated array
python examples/wave_limits.py OUT DATA    EPTA DR2 with three Fermi-LAT pulsars

The pulsars and DATA are those of joint_array.py.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
from enterprise_extensions import blocks, deterministic

import enterprise_gamma as eg

out, *data = map(Path, sys.argv[1:] or ["wave_limits"])
compressed = runpy.run_path(str(Path(__file__).with_name("joint_array.py")))["compressed"]
smalls, span, components = compressed(out, data, delays=True)
frequencies, ess = (1e-9 * np.array([3, 5, 8, 13, 21, 50, 80]), 400) if data else ([2e-8], 40)


def array_at(log10_fgw):
    """Each pulsar's red noise, a common process that takes up the background, and the wave."""
    # Red noise that ended below the wave's frequency would be taken for its pulsar terms.
    reach = max(components, int(1.2 * 10**log10_fgw * span))
    model = eg.FourierData() + blocks.red_noise_block(Tspan=span, components=reach)
    model += blocks.common_red_noise_block(
        Tspan=span, components=min(components, 14), gamma_val=13 / 3, name="gw"
    )
    model += deterministic.cw_block_circ(amp_prior="uniform", log10_fgw=log10_fgw, psrTerm=True)
    return eg.PTA([model(small) for small in smalls])


limits = eg.strain_limits(array_at, frequencies, out / "limits", ess=ess, seed=1)
print(limits)
limits.plot().savefig(out / "limits.png")
best = limits.runs[limits.limits.argmin()]
best.attach(limits)
print(f"The report of the most sensitive frequency, with its sky map, is {best.report()}")
