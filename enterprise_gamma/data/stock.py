"""What enterprise expects of any pulsar, for rows that are photons and radio TOAs."""

from functools import cached_property

import numpy as np
from enterprise.pulsar import BasePulsar

from enterprise_gamma.compat.pint_offline import quiet_pint
from enterprise_gamma.data.events.fits_tables import DAY
from enterprise_gamma.data.events.missions import FERMI
from enterprise_gamma.data.folding.arrivals import LIGHT_SPEED, body_state, chunk_slices
from enterprise_gamma.data.folding.ephemeris import use_ephemeris
from enterprise_gamma.data.folding.rows import Folded
from enterprise_gamma.data.inputs import Inputs, sky_position
from enterprise_gamma.data.timing.tempo2.toa_rules import with_lower_case
from enterprise_gamma.types import Array

_PHOTON_FLAGS = {"pta": "Fermi", **dict.fromkeys(("f", "fe", "be", "group", "B"), "LAT")}
_PLANETS = {2: "earth", 4: "jupiter", 5: "saturn", 6: "uranus", 7: "neptune"}  # as enterprise has from PINT


class StockPulsar(BasePulsar):
    """Fills the private attributes that `BasePulsar` reads. Large, rarely used ones are made on demand."""

    def __init__(self, inputs: Inputs, folded: Folded) -> None:
        self._inputs, self._folded = inputs, folded
        model, rows = inputs.solution.model, inputs.rows
        self.name = model.PSR.value
        self.fitpars = list(inputs.fitpars)
        self.setpars = [name for name in model.params if name not in self.fitpars]
        self._toas, self._residuals, self._ssbfreqs = folded.toas, folded.residuals, folded.freqs
        self._stoas = rows.column("mjd_float") * DAY
        errors = np.nan if rows.radio is None else 1e-6 * rows.radio.columns["error"]
        self._toaerrs = rows.merge(np.full(len(rows.photons), np.nan), errors)
        self._raj, self._decj = sky_position(model)
        self._pos = self._get_pos()
        self._dm = float(model.DM.value or 0) if "DispersionDM" in model.components else 0.0
        if inputs.tim_noise:
            self.noisedict = dict(inputs.tim_noise)
        self._own_flags: dict[str, Array] = {}
        self._sort = False  # the rows are in time order already
        self.sort_data()

    def set_flags(self, flagname: str, values: Array) -> None:
        """Set or add a flag, with one value for each row."""
        self._own_flags[flagname] = np.broadcast_to(values, len(self._toas)).copy()

    @property
    def _flags(self) -> dict[str, Array]:
        return self._file_flags | self._own_flags

    @cached_property
    def _file_flags(self) -> dict[str, Array]:
        rows = self._inputs.rows
        radio = {} if rows.radio is None else with_lower_case(rows.radio.flags)
        radio.setdefault("B", radio.get("b", np.array("")))  # selections.by_band wants the capital
        mission = self._inputs.events.mission
        photons = _PHOTON_FLAGS if mission == FERMI else dict.fromkeys(_PHOTON_FLAGS, mission)
        return {name: rows.merge(photons.get(name, ""), radio.get(name, "")) for name in photons | radio}

    @cached_property
    def _telescope(self) -> Array:
        return self._inputs.rows.column("obs")

    @cached_property
    def _pdist(self) -> tuple[float, float]:
        return self._get_pdist()

    @cached_property
    def _dmx(self) -> dict[str, dict[str, float | None]] | None:
        model = self._inputs.solution.model
        return {
            name: {
                "DMX": float(model[name].value),
                "DMXerr": model[name].uncertainty_value and float(model[name].uncertainty_value),
                "DMXR1": float(model[name.replace("_", "R1_")].value),
                "DMXR2": float(model[name.replace("_", "R2_")].value),
                "fit": True,
            }
            for name in self.fitpars
            if name.startswith("DMX_")
        } or None

    @cached_property
    def _pos_t(self) -> Array:
        model, directions = self._inputs.solution.model, np.empty((len(self._toas), 3))
        with quiet_pint():
            for rows in chunk_slices(len(directions)):
                directions[rows] = model.ssb_to_psb_xyz_ICRS(self._toas[rows] / DAY).value
        return directions

    @cached_property
    def _sunssb(self) -> Array:
        rows = self._inputs.rows
        position = (rows.column("obs_sun_pos") + rows.column("ssb_obs_pos")) / LIGHT_SPEED
        return np.hstack([position, np.zeros_like(position)])

    @cached_property
    def _planetssb(self) -> Array:
        par = self._inputs.par
        return planet_states(self._inputs.rows.column("tdbld"), par.ephem, par.source)


def planet_states(tdb: Array, ephem: str, source: str) -> Array:
    """enterprise's ``planetssb`` at these MJDs: (times, 9, 6), equatorial, in light-seconds."""
    planets = np.full((len(tdb), 9, 6), np.nan)
    with quiet_pint():
        ephem = use_ephemeris(ephem, source)
        for index, body in _PLANETS.items():
            planets[:, index] = np.hstack(body_state(body, tdb, ephem)) / LIGHT_SPEED
    return planets
