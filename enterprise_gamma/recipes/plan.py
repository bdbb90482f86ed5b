"""The TOML file that lists an array's pulsars, read and checked before any work starts."""

import difflib
import math
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from enterprise_gamma.data.limits import FREQUENCIES, PULSARS
from enterprise_gamma.data.text import read_text
from enterprise_gamma.errors import InputError
from enterprise_gamma.types import PathLike, Table

VERSION = 1
Rule = tuple[Callable[..., bool], str]
"""A test of a value, and what it asks for."""


def _whole(least: int) -> Rule:
    return lambda value: type(value) is int and value >= least, f"a whole number of at least {least}"


def _number(least: float) -> Rule:
    return lambda v: type(v) in (int, float) and least <= v < math.inf, f"a number of at least {least:g}"


def _one_of(*choices: str) -> Rule:
    return lambda value: value in choices, "one of " + ", ".join(f'"{choice}"' for choice in choices)


def _any_case(rule: Rule) -> Rule:
    return lambda value: isinstance(value, str) and rule[0](value.lower()), rule[1]


def _one_or_more(rule: Rule) -> Rule:
    return _either(rule, (_list_of(rule)[0], "a list of those"))


def _list_of(rule: Rule, size: int | None = None) -> Rule:
    def test(value: object) -> bool:
        return isinstance(value, list) and 0 < len(value) == (size or len(value)) and all(map(rule[0], value))

    return test, f"a list of {size or 'one or more'}, each {rule[1]}"


def _either(first: Rule, second: Rule) -> Rule:
    return lambda value: first[0](value) or second[0](value), f"{first[1]}, or {second[1]}"


_TEXT: Rule = (lambda value: isinstance(value, str) and bool(value), "text in quotes")
_FLAG: Rule = (lambda value: isinstance(value, bool), "true or false")
_POSITIVE: Rule = (lambda value: _number(0)[0](value) and value > 0, "a positive number")
_TABLE: Rule = (lambda value: isinstance(value, dict), "a table")
_COUNT = _either(_whole(0), (lambda value: value is True, "true for the noise dictionary's count"))
_LABEL: Rule = (
    lambda value: isinstance(value, str) and bool(re.fullmatch(r"\w[\w.+-]*", value)),
    "text in quotes, made of letters, digits and _.+-",
)
_TOP = {"version": _whole(1), "pulsar": (_list_of(_TABLE)[0], "tables headed [[pulsar]]")}
_STATISTICS = {
    "bayes_factor": {
        "null": _one_or_more(_any_case(_one_of("crn", "none", "hd", "monopole", "dipole"))),
        "error": _number(0.003),
    },
    "optimal_statistic": {
        "draws": _whole(10),
        "orfs": _one_or_more(_any_case(_one_of("hd", "monopole", "dipole"))),
        "phase_shifts": _whole(0),
        "sky_scrambles": _whole(0),
        "pair_covariance": _FLAG,
    },
    "dropout": {"draws": _whole(10)},
    "free_spectrum": {"components": _whole(1), "ess": _number(10)},
}
_TOP |= dict.fromkeys(("compress", "radio", "photons", "array", *_STATISTICS), _TABLE)
_SAMPLING = {"seed": _whole(0), "ess": _number(10), "max_draws": _whole(200), "reference": _POSITIVE}
_SAMPLING["delays"] = _either(
    _FLAG, (lambda value: type(value) is float and 0 < value < 1e-3, "a frequency in Hz")
)
_COMPRESS = {"years": _POSITIVE, "components": _whole(1), "out": _TEXT} | _SAMPLING
_ARRAY = {
    "orf": _any_case(_one_of("hd", "crn", "monopole", "dipole")),
    "spectrum": _one_of("powerlaw", "free"),
    "components": _whole(1),
    "gamma": _number(0),
    "upper_limit": _FLAG,
    "red_noise": _whole(0),
    "bayesephem": _FLAG,
}
_MODELS = {
    "radio": {
        "white": _one_of("gaussian", "outliers", "hermite"),
        "equad": _one_of("t2", "tn"),
        "ecorr": _FLAG,
        "noise_dict": _either(_TEXT, _FLAG),
        "hold": _one_of("white", "all"),
        "outlier_kind": _one_of("uniform", "gaussian"),
        "period": _POSITIVE,
        "orders": _list_of(_whole(1)),
        "scope": _one_of("total", "equad"),
        "by_backend": _FLAG,
        "dm_noise": _COUNT,
        "dm_units": _any_case(_one_of("enterprise", "temponest")),
        "chromatic_noise": _COUNT,
        "chromatic_index": _POSITIVE,
        "dips": _list_of(_list_of(_number(0), 3)),
        "held": _TABLE,
    },
    "photons": {
        "ft2": _either(_TEXT, _list_of(_TEXT)),
        "weights": _TEXT,
        "min_weight": _number(0),
        "energy_range": _list_of(_number(0), 2),
        "time_range": _list_of(_number(0), 2),
        "template": _TEXT,
        "energy_dependent": _FLAG,
        "priors": _TEXT,
        "opv": _whole(0),
        "dm_noise": _whole(0),
    },
}
_SHARED = {"ephem": _TEXT} | _SAMPLING
_SOURCES = {
    ("par", "tim"): "radio",
    ("feather",): "radio",
    ("par", "events"): "photons",
    ("par", "tim", "events"): "photons",
    ("prepared",): "photons",
    ("compressed",): "compressed",
}
_DATA = dict.fromkeys(("par", "tim", "feather", "prepared", "compressed"), _TEXT)
_DATA["events"] = _either(_TEXT, _list_of(_TEXT))
_ONLY_WITH = {"outliers": ("outlier_kind", "period"), "hermite": ("orders", "scope", "by_backend")}
READING = ("ft2", "weights", "min_weight", "energy_range", "time_range", "ephem")
"""The keys that act as the par file and its data are read."""


@dataclass(frozen=True)
class Entry:
    """One data set. Its ``settings`` include the defaults, and name files relative to ``folder``."""

    label: str
    kind: str
    settings: Table
    same_as: str | None
    folder: Path
    target: Path


@dataclass(frozen=True)
class Plan:
    """The data sets, the keys of the table ``[array]``, and the tables of those ``statistics`` that are asked for."""

    path: Path
    entries: list[Entry]
    array: Table
    statistics: dict[str, Table]


def read_plan(path: PathLike) -> Plan:
    """Read the file. Any key that is unknown, misplaced or of the wrong kind is an ``InputError``."""
    try:
        top = tomllib.loads(read_text(path, "list of pulsars"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML ({error}): mend that line.") from None
    if isinstance(top.get("version"), int) and top["version"] > VERSION:
        raise InputError(
            f"{path} has version {top['version']}, newer than {VERSION}: upgrade enterprise_gamma."
        )
    _check(top, _TOP, str(path))
    for name, rules in {"compress": _COMPRESS, "array": _ARRAY}.items():
        _check(top.setdefault(name, {}), rules, f"{path}, [{name}]")
    for name, rules in _MODELS.items():
        _check(top.setdefault(name, {}), rules | _SHARED, f"{path}, [{name}]")
    if "pulsar" not in top:
        raise InputError(f"{path} lists no pulsar: add a [[pulsar]] table for each.")
    PULSARS.check(sum("same_as" not in table for table in top["pulsar"]), path)
    entries = [_entry(Path(path), top, number, table) for number, table in enumerate(top["pulsar"], 1)]
    _check_labels(path, entries)
    if top["array"].get("spectrum") == "free" and "gamma" in top["array"]:
        raise InputError(f"{path}, [array]: a free spectrum has no gamma: take that line out.")
    statistics = {name: top[name] for name in _STATISTICS if name in top}
    for name, table in statistics.items():
        _check(table, _STATISTICS[name], f"{path}, [{name}]")
    nulls, orf = statistics.get("bayes_factor", {}).get("null", []), top["array"].get("orf", "hd").lower()
    if orf in map(str.lower, [nulls] if isinstance(nulls, str) else nulls):
        raise InputError(
            f'{path}, [bayes_factor]: "{orf}" is the model of [array] itself: give another null.'
        )
    if {"optimal_statistic", "dropout"} & {*statistics} and sum(e.same_as is None for e in entries) < 2:
        raise InputError(
            f"{path}: [optimal_statistic] and [dropout] need two pulsars or more: take them out."
        )
    return Plan(Path(path), entries, top["array"], statistics)


def _check(table: Table, rules: Mapping[str, Rule], where: str) -> None:
    for key, value in table.items():
        if key not in rules:
            near = difflib.get_close_matches(key, rules, 1)
            cure = f"did you mean {near[0]}?" if near else f"use only {', '.join(sorted(rules))}."
            raise InputError(f"{where}: {key} is not a key here: {cure}")
        if not rules[key][0](value):
            raise InputError(f"{where}: {key} must be {rules[key][1]}, not {value!r}.")
        if key in ("dm_noise", "chromatic_noise", "opv"):
            FREQUENCIES.check(value, f"{where}: {key}")


def _entry(path: Path, top: Table, number: int, table: Table) -> Entry:
    where = f"{path}, pulsar {table.get('label', number)}"
    if "label" not in table:
        raise InputError(f'{where} has no label: add label = "...", which names its compressed file.')
    kind = next((kind for keys, kind in _SOURCES.items() if set(keys) == table.keys() & _DATA), None)
    rules = {"label": _LABEL, "same_as": _LABEL} | _DATA
    if kind is None:
        _check(table, rules | _SHARED | _MODELS["radio"] | _MODELS["photons"], where)
        raise InputError(
            f"{where} must name its data in one of these ways: {'; '.join(map(' + '.join, _SOURCES))}."
        )
    _check(table, rules | (_SHARED | _MODELS[kind] if kind in _MODELS else {}), f"{where} ({kind})")
    own = {key: value for key, value in table.items() if key not in ("label", "same_as")}
    folder = path.absolute().parent
    if kind == "compressed":
        return Entry(table["label"], kind, own, table.get("same_as"), folder, folder / own["compressed"])
    settings = {"components": 30, "seed": 0} | top["compress"] | top[kind] | own
    _check_together(settings, own, where)
    if "years" not in settings:
        raise InputError(f"{path} gives no span: under [compress], set years to the span of the whole array.")
    target = folder / settings.pop("out", "compressed") / f"{table['label']}.npz"
    return Entry(table["label"], kind, settings, table.get("same_as"), folder, target)


def _check_together(settings: Table, own: Table, where: str) -> None:
    for key in READING:
        if key in settings and "par" not in settings:
            raise InputError(
                f"{where} is read already, so {key} cannot act: give it only to pulsars with a par file."
            )
    for white, keys in _ONLY_WITH.items():
        for key in keys:
            if key in own and settings.get("white") != white:
                raise InputError(f'{where}: {key} goes with white = "{white}": add that, or take it out.')
    if "hold" in own and not settings.get("noise_dict"):
        raise InputError(f"{where}: hold needs a noise_dict: add one, or take it out.")
    for key, needs in (("chromatic_index", "chromatic_noise"), ("dm_units", "dm_noise")):
        if key in own and not settings.get(needs):
            raise InputError(f"{where}: {key} goes with {needs}: add that, or take it out.")


def _check_labels(path: PathLike, entries: list[Entry]) -> None:
    labels = [entry.label.lower() for entry in entries]  # Some file systems ignore case.
    firsts = [entry.label for entry in entries if entry.same_as is None]
    written = {entry.target.resolve() for entry in entries if entry.kind != "compressed"}
    for entry in entries:
        if labels.count(entry.label.lower()) > 1:
            raise InputError(
                f"{path} has two pulsars labelled {entry.label}: give each its own label, and join two data sets "
                "of one pulsar with same_as."
            )
        if entry.kind == "compressed" and entry.target.resolve() in written:
            raise InputError(f"{path}: {entry.target} is an input, and another pulsar's result: move it.")
        if entry.same_as is not None and entry.same_as not in firsts:
            raise InputError(
                f"{path}, pulsar {entry.label}: same_as must be the label of a pulsar that has no same_as itself, "
                f"not {entry.same_as}."
            )
