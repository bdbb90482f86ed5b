"""One self-contained HTML page for a run: verdict, table, notices, figures, and the record of how it was made.

Every text passes through ``escape``, and the page's own policy lets it run no script and fetch nothing.
"""

import base64
import re
from collections.abc import Collection, Iterable, Sequence
from html import escape
from pathlib import Path

from enterprise_gamma import files
from enterprise_gamma.errors import InputError
from enterprise_gamma.results import ptmcmc, summary
from enterprise_gamma.results.diagnostics import rhat_limit
from enterprise_gamma.results.directory import is_ptmcmc
from enterprise_gamma.results.figures.catalogue import panels_of
from enterprise_gamma.results.figures.style import Panel, png
from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.report_style import STYLE
from enterprise_gamma.types import PathLike

_OPENING = '<!doctype html>\n<html lang="en"><head><meta name="generator" content="enterprise_gamma">'
_HEAD = """<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
"""
_MANY = re.compile(r"_timing_(DMX|JUMP|FD)[_\d]+$")
_STATES = {"running": "Unfinished", "interrupted": "Interrupted", "failed": "Failed"}


def write_report(run: RunRecord, path: PathLike | None = None) -> Path:
    """Write the page, by default as the run's ``report.html``. Of existing files it replaces only a report."""
    target = run.directory / "report.html" if path is None else Path(path)
    with files.writing_to(target):
        if target.exists():
            with target.open("rb") as stream:
                if stream.read(len(_OPENING)) != _OPENING.encode():
                    raise InputError(f"{target} exists, and is not one of our reports: choose another name.")
        with files.atomic(target) as stream:
            stream.write(page(run).encode(errors="replace"))
    return target


def page(run: RunRecord) -> str:
    """The text of the page."""
    parts = {"Parameters": _parameters(run), "Notices": _items(run.notices)}
    for name, kept in run.statistics.items():
        parts[name] = _items(kept["lines"].tolist()) + _image(name, kept["png"].tobytes())
    parts |= {panel.title: _figure(run, panel) for panel in panels_of(run)}
    parts["Record"] = _record(run)
    shown = [(escape(name), re.sub(r"\W+", "-", name.lower()), body) for name, body in parts.items() if body]
    title = escape(summary.title(run))
    return "\n".join(
        [
            f"{_OPENING}{_HEAD}<title>{title}</title><style>{STYLE}</style></head><body>",
            f"<h1>{title}</h1>{_verdict(run)}",
            "<nav>" + "".join(f'<a href="#{key}">{name}</a>' for name, key, _ in shown) + "</nav>",
            *(f'<section id="{key}"><h2>{name}</h2>{body}</section>' for name, key, body in shown),
            "</body></html>\n",
        ]
    )


def _verdict(run: RunRecord) -> str:
    state = _STATES.get(run.manifest["status"])
    headline = (
        "Converged" if run.converged else f"{state}: not to be trusted" if state else "Not to be trusted"
    )
    lines = [
        escape(line) for line in (run.problems or [f"{summary.statistics(run)}."]) + summary.mixture(run)
    ]
    if run.notices:
        count = len(run.notices)
        words = "notice" if count == 1 else f"{count} notices"
        lines.append(f'Read the <a href="#notices">{words}</a> before you quote a result.')
    body = "".join(f"<p>{line}</p>" for line in lines)
    return f'<div class="verdict{"" if run.converged else " bad"}"><strong>{headline}</strong>{body}</div>'


def _parameters(run: RunRecord) -> str:
    rows = summary.parameter_rows(run)
    if not rows:
        return _note("No draws were saved.")
    wanted = ptmcmc.LEAST_ESS if is_ptmcmc(run.manifest) else run.manifest["options"]["ess"]
    poor = {name for name in run.monitored if run.ess[name] < wanted or run.rhat[name] > rhat_limit(wanted)}
    rows.sort(key=lambda row: summary.owner(run, row[0]) is not None)
    many = [row for row in rows if _MANY.search(row[0]) and row[0] not in poor]
    many = many if len(many) > 10 else []
    main = [row for row in rows if row not in many]
    marked = [n for n, row in enumerate(main) if row[0] in poor]
    main, many = ([[summary.short_name(run, name), *cells] for name, *cells in part] for part in (main, many))
    text = _items(summary.findings(run)) + _table(summary.HEADINGS, main, marked)
    if marked:
        text += _note(f"In red: ESS under {wanted:g}, or R-hat over {rhat_limit(wanted):.3f}.")
    if many:
        text += _folded(f"{len(many)} more: DMX, JUMP and FD", _table(summary.HEADINGS, many))
    if summary.timing_rows(run):
        text += _note(summary.offsets_note(run)) + _table(summary.TIMING_HEADINGS, summary.timing_rows(run))
    return text


def _figure(run: RunRecord, panel: Panel) -> str:
    """A figure that the run has saved is not drawn again, unless another burn-in may have changed its verdict."""
    saved = run.directory / f"{panel.draw.__name__}.png"
    standard = panel.kept and not is_ptmcmc(run.manifest)
    picture = saved.read_bytes() if standard and saved.is_file() else png(panel.draw(run))
    return _note(panel.caption) + _image(panel.title, picture)


def _image(title: str, picture: bytes) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    return f'<img alt="{escape(title)}" src="{source}">' * bool(picture)


def _record(run: RunRecord) -> str:
    manifest = run.manifest
    rows = [
        ("Directory", str(run.directory)),
        ("Sampler", "PTMCMCSampler" if is_ptmcmc(manifest) else "eg.sample"),
        ("Seed", str(manifest.get("seed", ""))),
        ("Options", ", ".join(f"{name} = {value}" for name, value in manifest.get("options", {}).items())),
        (
            "Time",
            ", ".join(f"{k.replace('_', '-')} {v:.1f} s" for k, v in manifest.get("seconds", {}).items()),
        ),
        ("Versions", ", ".join(f"{name} {value}" for name, value in manifest.get("versions", {}).items())),
    ]
    text = _table((), [row for row in rows if row[1]])
    for label, headings, lines in (
        ("Priors", ("parameter", "prior"), [prior.rsplit(":", 1) for prior in manifest["priors"]]),
        ("Input files", ("file", "SHA-256"), list(manifest.get("inputs", {}).items())),
    ):
        text += _folded(label, _table(headings, lines)) * bool(lines)
    return text


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], marked: Collection[int] = ()) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "\n".join(
        ('<tr class="bad">' if n in marked else "<tr>")
        + "".join(f"<td>{escape(c)}</td>" for c in row)
        + "</tr>"
        for n, row in enumerate(rows)
    )
    return f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _folded(label: str, body: str) -> str:
    return f"<details><summary>{label}</summary>{body}</details>"


def _items(lines: Sequence[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>" * bool(lines)


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'
