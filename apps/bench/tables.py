"""The results as rows of text, for the terminal and the report alike."""

from typing import Any

import numpy as np

from . import call_bytes
from .curves import Point
from .peers import MAIN_PEER

Table = list[list[str]]
NO_OVERLAP = "no overlap"
MEASURES = {
    "face_dists": ("Face DISTS", 3), "face_lpips": ("Face LPIPS", 3),
    "vmaf": ("VMAF", 1), "face_vmaf": ("Face VMAF", 1), "vmaf_neg": ("VMAF-NEG", 1),
    "landmark_error": ("Landmark error", 3), "psnr": ("PSNR", 1), "ssim": ("SSIM", 3), "face_psnr": ("Face PSNR", 1),
    "mouth_psnr": ("Mouth PSNR", 1), "lip_error": ("Lip error, % of face", 2), "flicker": ("Flicker", 2),
    "hand_psnr": ("Hand PSNR", 1), "hands_found": ("Hands found, %", 1), "hand_error": ("Hand error, % of height", 2),
}  # fmt: skip
LINK_COLUMNS = {
    "missing": ("Missing, %", 1), "vmaf": ("VMAF", 1), "face_vmaf": ("Face VMAF", 1), "stoi": ("STOI", 2),
    "longest_untracked": ("Longest untracked, s", 2), "frozen_seconds": ("Frozen, s", 2),
    "longest_freeze": ("Longest freeze, s", 2), "recovery_seconds": ("Recovery, s", 2),
    "mouth_error": ("Mouth error", 1), "mouth_error_if_held": ("If held", 1),
}  # fmt: skip
PARTS = ("pose", "weights", "phones", "sound", "pixels", "parcel", "framing", "network headers")


def number(value: Any, places: int = 1, missing: str = "-") -> str:
    return missing if value is None else f"{value:.{places}f}" if isinstance(value, float) else str(value)


def kilo(value: float | None) -> str:
    return number(None if value is None else value / 1000)


def signer_summary(results: list[dict]) -> Table:
    """VMAF would only measure the background that was cut away."""
    keys = "hand_psnr", "face_psnr", "hands_found", "hand_error"
    rows = [["Clip", "kbit/s", *(title for key in keys for title in (MEASURES[key][0], MAIN_PEER))]]
    for result in results:
        for point in result.get("points", []):
            scores = (point, point["main_peer_at_this_rate"])
            cells = (number(each[key], MEASURES[key][1]) for key in keys for each in scores)
            rows.append([result["name"], kilo(point["bitrate"]), *cells])
    return rows


def _paired(ours: Point, peer: Point | None, keys: tuple[str, ...]) -> list[str]:
    """Each score is followed by the peer's, in brackets."""
    places = (MEASURES[key][1] for key in keys)
    return [f"{number(ours[key], n)} ({number((peer or {}).get(key), n)})" for key, n in zip(keys, places)]


def _dists_saving(point: Point) -> str:
    return number(point["dists_saving"], 2, "-" if point["face_dists"] is None else NO_OVERLAP)


def _geometric_mean(values: list[float | None]) -> str:
    """Of all or of none, since a missing saving is usually an extreme one."""
    return number(float(np.exp(np.mean([np.log(value or 0) for value in values]))) if all(values) else None, 2)


def summary(results: list[dict]) -> Table:
    if any(result.get("mode") == "signer" for result in results):
        return signer_summary(results)
    paired, by_cap = ("face_dists", "face_vmaf", "landmark_error", "vmaf"), dict[int, list[Point]]()
    titles = [MEASURES[key][0] for key in paired]
    rows = [["Clip", "Cap", "kbit/s", "DISTS saving", *titles, "VMAF saving", "Avatar kB", "Pays back in s"]]
    for result in results:
        for place, point in enumerate(result.get("points", [])):
            by_cap.setdefault(point["cap"], []).append(point)
            start = ["" if place else result["name"], _cap(point), kilo(point["bitrate"]), _dists_saving(point)]
            end = [number(result["avatar_bytes"] / 1000, 0), number(point["payback_seconds"], 0)]
            scores = _paired(point, point["main_peer_at_this_rate"], paired)
            rows.append([*start, *scores, number(point["saving"][MAIN_PEER], 2, NO_OVERLAP), *end])
    for points in (points for points in by_cap.values() if len(points) > 1):
        by_dists = _geometric_mean([point["dists_saving"] for point in points])
        by_vmaf = _geometric_mean([point["saving"][MAIN_PEER] for point in points])
        rows.append([f"Geometric mean of {len(points)}", _cap(points[0]), "", by_dists, *[""] * 4, by_vmaf, "", ""])
    return rows


def _cap(point: Point) -> str:
    return f"{point['cap'] / 1000:g}k"


def _setting_name(peer: str, point: Point) -> str:
    return f"{peer}, 1/{point['scale']:g} size" + (f", 1 frame in {point['stride']}" if point["stride"] > 1 else "")


def call_name(call: Point) -> str:
    crop = ", cropped" if call.get("cropped") else ""
    alone = "" if call["parts"] == "both" else f", {call['parts']} alone"
    return f"{call['case']}, {_cap(call)}, {call['link']}{crop}{alone}"


def _named_calls(results: list[dict]) -> list[tuple[str, Point]]:
    return [(f"{result['name']}, {call_name(call)}", call) for result in results for call in result.get("calls", [])]


def calls(results: list[dict]) -> Table:
    paired = "face_dists", "face_lpips", "face_vmaf", "landmark_error"
    rows = [["Call", "Period", "Picture kbit/s", "DISTS saving", *(MEASURES[key][0] for key in paired), "Model, s"]]
    for name, call in _named_calls(results):
        for place, period in enumerate(call["periods"]):
            start = ["" if place else name, period["name"], kilo(period["picture_bitrate"]), _dists_saving(period)]
            drawn = f"{period['model_seconds']:.0f} of {period['end'] - period['start']:.0f}"
            rows.append([*start, *_paired(period, period["peer"], paired), drawn])
    return rows


def call_rates(results: list[dict]) -> Table:
    """Where each call's bytes went, and what it sounded like."""
    rows = [["kbit/s", *call_bytes.PARTS, "all", "peak of 2 s", "STOI", "Lips' r", "Longest untracked, s"]]
    for name, call in _named_calls(results):
        rates = [*(call["bitrates"][part] for part in call_bytes.PARTS), call["bitrate"], call["peak_bitrate"]]
        others = (number(call[key], 2) for key in ("stoi", "lip_correlation", "longest_untracked"))
        rows.append([name, *map(kilo, map(float, rates)), *others])
    return rows


def quality(result: dict) -> Table:
    used = {key: column for key, column in MEASURES.items() if any(p[key] is not None for p in result["points"])}
    named = [("Lipwire", point) for point in result["points"]]
    named += [(_setting_name(name, p), p) for name, curve in result["peers"].items() for p in curve]
    rows = [
        [name, kilo(p["bitrate"]), *(number(p[key], places) for key, (_, places) in used.items())] for name, p in named
    ]
    return [["Codec", "kbit/s", *(title for title, _ in used.values())], *rows]


def savings(result: dict) -> Table:
    rows = [["Against", *(f"Saving at {point['cap'] / 1000:g}k" for point in result["points"]), "BD-rate, %"]]
    for name, change in result["bd_rate"].items():
        each = (number(point["saving"][name], 2, NO_OVERLAP) for point in result["points"])
        rows.append([name, *each, number(change, 0, NO_OVERLAP)])
    return rows


def bits(result: dict) -> Table:
    named = [(f"{point['cap'] / 1000:g}k", point) for point in result["points"]] + [
        ("Default options", result["default"])
    ]
    parts = [part for part in PARTS if any(point["parts"].get(part) for _, point in named)]
    rows = [
        [name, *(kilo(point["parts"].get(part, 0)) for part in parts), kilo(point["peak_bitrate"])]
        for name, point in named
    ]
    return [
        ["kbit/s", *(part.replace("pixels", "patches").replace("parcel", "avatar") for part in parts), "peak of 2 s"],
        *rows,
    ]


def sound(result: dict) -> Table:
    default, voice = result["default"], result.get("voice")
    rows = [["Sound", "Value"], ["STOI", number(default.get("stoi"), 3)]]
    rows.append(["Picture behind sound, ms", number(default.get("offset_ms"), 0)])
    if voice:
        rows.append(["Voice mode, kbit/s", kilo(voice["bitrate"])])
        rows.append(["Voice mode, lip correlation", number(voice["lip_correlation"], 2)])
        rows.append(["Voice mode, lip lag in frames", number(voice["lip_lag"])])
    return rows


def links(result: dict) -> Table:
    rows = [
        [row["link"], *(number(row[key], places) for key, (_, places) in LINK_COLUMNS.items())]
        for row in result["links"]
    ]
    return [["Link", *(title for title, _ in LINK_COLUMNS.values())], *rows]


def costs(result: dict) -> Table:
    keys = "encode_ms", "decode_ms", "peak_megabytes"
    rows = [[row["codec"], *(number(row[key], 0 if key == keys[-1] else 1) for key in keys)] for row in result["costs"]]
    return [["Codec", "Encode, ms a frame", "Decode, ms a frame", "Peak MB"], *rows]


def study(rows: list[Point]) -> Table:
    columns = list({key: None for row in rows for key in row})
    return [columns, *([number(row.get(key), 3 if key == "error" else 2, "") for key in columns] for row in rows)]
