"""Writes report.json, report.html and the equivalence test. They need no network."""

import json
import math
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from ..system.files import write_file
from . import plots, tables


def _table(rows: tables.Table) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows[1:])
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _clip(result: dict) -> str:
    title = f"<h2>{escape(result['name'])}</h2>"
    if "error" in result:
        return f'<section>{title}<p class="error">Not measured: {escape(result["error"])}</p></section>'
    shape = "{} × {}, ".format(*result["size"]) + f"{result['frames']} frames at {result['frame_rate']:.5g} a second."
    parts = [title, f"<p>{shape} {escape(result['enrolment']['note'])}</p>"]
    parts.append(f'<div class="plots">{plots.rate_quality([result])}{plots.rate_over_time(result["default"])}</div>')
    if shown := result.get("showcase"):
        parts.append(f'<video src="{shown["stem"]}.mp4" controls loop muted preload="auto"></video>')
    sections = {
        "Savings": tables.savings,
        "Where the bits go": tables.bits,
        "Links": tables.links,
        "Cost": tables.costs,
    }
    if result["mode"] == "signer":
        del sections["Savings"]
    if result["has_sound"]:
        sections["Sound"] = tables.sound
    parts += [f"<h3>{name}</h3>{_table(make(result))}" for name, make in sections.items()]
    for name, rows in result["studies"].items():
        parts.append(
            f"<h3>Study: {name}</h3>"
            + (f"<p>{escape(rows)}</p>" if isinstance(rows, str) else _table(tables.study(rows)))
        )
    parts.append(
        f"<details><summary>Every measure, for every codec</summary>{_table(tables.quality(result))}</details>"
    )
    return f"<section>{''.join(parts)}</section>"


def _page(name: str, **values: str) -> bytes:
    files = resources.files(__package__)
    template = Template((files / name).read_text("utf-8"))
    return template.safe_substitute(style=(files / "report.css").read_text("utf-8"), **values).encode(errors="replace")


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_json(folder: Path, results: list[dict], machine: str) -> None:
    report = {"machine": machine, "clips": _without_nan(results)}
    write_file(folder / "report.json", json.dumps(report, indent=1).encode())


def write_report(folder: Path, results: list[dict], machine: str) -> None:
    _write_json(folder, results, machine)
    clips = "".join(map(_clip, results))
    write_file(
        folder / "report.html",
        _page("report.html", machine=escape(machine), summary=_table(tables.summary(results)), clips=clips),
    )
    shown = [{"name": result["name"], **result["showcase"]} for result in results if "showcase" in result]
    write_file(folder / "equivalence.html", _page("equivalence.html", clips=escape(json.dumps(shown))))
    if measured := [result for result in results if "error" not in result]:
        write_file(folder / "rate-quality.svg", plots.rate_quality(measured, titled=True).encode(errors="replace"))


def _calls(result: dict) -> str:
    parts = [f"<h2>{escape(result['name'])}</h2>"]
    if "error" in result:
        parts.append(f'<p class="error">Not measured: {escape(result["error"])}</p>')
    for call in (call for call in result.get("calls", []) if call["video"]):
        name = tables.call_name(call)
        parts.append(f'<h3>{escape(name)}</h3><div class="plots">{plots.quality_over_time({name: call})}</div>')
        parts.append(f'<video src="{call["video"]}" controls loop muted preload="metadata"></video>')
        links = (f'<a href="{sheet}">sheet {n}</a>' for n, sheet in enumerate(call["sheets"], 1))
        parts.append(f"<p>Stills at full size: {', '.join(links)}</p>")
    return f"<section>{''.join(parts)}</section>"


def write_call_report(folder: Path, results: list[dict], machine: str) -> None:
    _write_json(folder, results, machine)
    summary = f"{_table(tables.calls(results))}<h3>Where the bytes go</h3>{_table(tables.call_rates(results))}"
    clips = "".join(map(_calls, results))
    write_file(folder / "report.html", _page("call_report.html", machine=escape(machine), summary=summary, clips=clips))
    calls = {
        f"{result['name']}\n{tables.call_name(call)}": call
        for result in results
        for call in result.get("calls", [])
        if call["video"]
    }
    if calls:
        write_file(folder / "calls.svg", plots.quality_over_time(calls).encode(errors="replace"))
