"""The folder that `tankctl design --out` writes."""

from html import escape
from pathlib import Path
from typing import Any

from tank_control.analysis import design_plots
from tank_control.analysis.design import Design
from tank_control.analysis.design_text import sections
from tank_control.analysis.figures import save
from tank_control.files.kinds import json_kind, marked_kind, text_kind
from tank_control.files.writing import in_folder, reserve, write_json, write_text

_PLOTS = {
    "step": ("Step responses", design_plots.step_plot),
    "bode": ("Bode diagrams", design_plots.bode_plot),
    "nyquist": ("Nyquist diagram", design_plots.nyquist_plot),
    "sensitivity": ("Sensitivity", design_plots.sensitivity_plot),
    "singular_values": ("Singular values", design_plots.singular_value_plot),
    "pole_zero": ("Poles and zeros", design_plots.pole_zero_plot),
    "root_locus": ("Root locus", design_plots.root_locus_plot),
    "reachable": ("Set points that can be held", design_plots.reachable_plot),
}
_STYLE = (
    "body{font-family:system-ui,sans-serif;max-width:72em;margin:2em auto;padding:0 1em;color:#222;background:#fff}"
    "h2{font-size:1.1em;margin-top:1.8em}img{max-width:100%}pre{background:#f5f5f5;padding:.8em;overflow-x:auto}"
)
_PAGE_START = '<!doctype html><html lang="en"><meta charset="utf-8">'
_PLOT_SUBJECT = "design plot"
_FILES = {
    "report.html": text_kind("a design report", f"{_PAGE_START}\n<title>Design of "),
    "design.json": json_kind("a design's figures", "equilibrium", "poles", "warnings"),
    **{f"{name}.png": marked_kind(_PLOT_SUBJECT) for name in _PLOTS},
}
_SWEEP_FILES = {"sweep.json": json_kind("a design's sweep", "sweep"), "sweep.png": marked_kind(_PLOT_SUBJECT)}


def write_sweep(name: str, rows: list[dict[str, Any]], folder: Path) -> Path:
    """Write sweep.json and sweep.png, and return the last."""
    with reserve(in_folder(folder, _SWEEP_FILES)):
        write_json(folder / "sweep.json", {"sweep": rows})
        save(design_plots.sweep_plot(name, rows), folder / "sweep.png", _PLOT_SUBJECT)
    return folder / "sweep.png"


def write_report(design: Design, folder: Path) -> Path:
    """Write design.json, the plots and report.html, and return the last."""
    with reserve(in_folder(folder, _FILES)):
        _write_files(design, folder)
    return folder / "report.html"


def _write_files(design: Design, folder: Path) -> None:
    write_json(folder / "design.json", design.as_dict())
    title = escape(f"Design of {design['name']}")
    page = [_PAGE_START, f"<title>{title}</title><style>{_STYLE}</style>"]
    page += [f"<h1>{title}</h1>", *(f"<p><b>Warning:</b> {escape(text)}</p>" for text in design["warnings"])]
    for heading, lines in sections(design.figures):
        text = "\n".join(lines)
        page.append(f"<h2>{escape(heading)}</h2>" + (f"<pre>{escape(text)}</pre>" if lines else ""))
    for name, (heading, draw) in _PLOTS.items():
        figure = draw(design)
        if figure is None:
            (folder / f"{name}.png").unlink(missing_ok=True)  # an earlier design's plot would pass for this one's
            continue
        save(figure, folder / f"{name}.png", _PLOT_SUBJECT)
        page.append(f'<h2>{heading}</h2><img src="{name}.png" alt="{heading}">')
    write_text(folder / "report.html", "\n".join(page) + "\n</html>\n")
