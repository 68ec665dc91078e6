"""The report of one submission: a single HTML file, with no script and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape

from tank_control.analysis.chart_svg import panel_svg
from tank_control.analysis.charts import chart
from tank_control.course.submissions import Submission
from tank_control.course.verdict import Verdict
from tank_control.experiments.experiment import Experiment
from tank_control.files.documents import dump_yaml
from tank_control.files.kinds import mark_of
from tank_control.results.result import Result

REPORT = "report"
_MOST_WARNINGS = 10
_LONGEST_TEXT = 5000  # characters of a design or a warning
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 920px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: break-word }
h1 { margin-bottom: 0 } h2 { font-size: 1.1em; margin-top: 1.6em }
table { border-collapse: collapse }
th, td { text-align: left; padding: .25em 1.4em .25em 0; border-bottom: 1px solid #ddd }
.pass { color: #00664a } .fail { color: #b00020; font-weight: 600 } .quiet { color: #555 }
pre { background: #f4f4f4; padding: .8em; white-space: pre-wrap } svg { width: 100%; break-inside: avoid }
"""


def report_page(
    assignment: Experiment, submission: Submission, verdict: Verdict, result: Result | None, warnings: Sequence[str]
) -> str:
    """With no `result`, the submission did not run to its end, and the verdict's problem says why."""
    about = ": ".join(filter(None, [assignment.name, assignment.file.description]))
    body = [
        _element("h1", submission.name),
        _element("p", about, "quiet"),
        _element("p", verdict.conclusion(), "pass" if verdict.passed else "fail"),
    ]
    if verdict.findings:
        rows = [_row("td", each.cells(), "" if each.passed else "fail") for each in verdict.findings]
        body += ["<table>", _row("th", ["Spec", "Value", "Must be", "Result", ""]), *rows, "</table>"]
    if shown := [warning for warning in dict.fromkeys(warnings) if warning != verdict.problem][:_MOST_WARNINGS]:
        body += [_element("h2", "Warnings"), *(_element("p", warning[:_LONGEST_TEXT]) for warning in shown)]
    if result is not None:
        panels = ["levels", "errors", "inputs"] if result.summary["has_set_point"] else ["levels", "inputs"]
        body += [_element("h2", "The run"), *map(panel_svg, chart({submission.name: result}, panels))]
    if design := {section: values for section, values in submission.sections.items() if values}:
        body += [_element("h2", "The design"), _element("pre", dump_yaml(design)[:_LONGEST_TEXT])]
    if submission.ignored:
        ignored = ", ".join(submission.ignored)[:_LONGEST_TEXT]
        body.append(
            _element("p", f"Not taken from the submission, since the assignment sets the rest: {ignored}.", "quiet")
        )
    head = [
        '<meta charset="utf-8">',
        f'<meta name="generator" content="{mark_of(REPORT)}">',
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">""",
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _element("title", submission.name),
        f"<style>{_STYLE}</style>",
    ]
    return "\n".join(
        ['<!DOCTYPE html>\n<html lang="en">\n<head>', *head, "</head>\n<body>", *body, "</body>\n</html>\n"]
    )


def _element(tag: str, text: str, style: str = "") -> str:
    return f'<{tag} class="{style}">{escape(text)}</{tag}>' if style else f"<{tag}>{escape(text)}</{tag}>"


def _row(tag: str, cells: Iterable[str], style: str = "") -> str:
    return f"<tr>{''.join(_element(tag, cell, style) for cell in cells)}</tr>"
