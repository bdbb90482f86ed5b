from io import StringIO

import numpy as np
from enterprise.pulsar import FeatherPulsar, PintPulsar
from pint.models import get_model

from enterprise_gamma.compat import feather
from enterprise_gamma.compat.pint_offline import quiet_pint
from tests.data.timing_samples import PAR, arrivals


def test_a_stock_tcb_pulsar_goes_to_feather_and_from_there_to_feather_again(tmp_path):
    toas = arrivals()
    toas["be"] = "X"
    with quiet_pint():
        psr = PintPulsar(toas, get_model(StringIO(PAR.replace("TDB", "TCB")), allow_tcb=True))
    feather.install()
    assert not feather.is_faulty()
    psr.to_feather(str(tmp_path / "a.feather"), noisedict={f"{psr.name}_efac": np.longdouble(1.5)})
    FeatherPulsar.read_feather(str(tmp_path / "a.feather")).to_feather(str(tmp_path / "b.feather"))
    back = FeatherPulsar.read_feather(str(tmp_path / "b.feather"))
    assert np.array_equal(back.Mmat, psr.Mmat)
    assert np.array_equal(back.toas, psr.toas)
    assert back.phi == float(psr.phi)
    assert back.noisedict == {f"{psr.name}_efac": 1.5}
