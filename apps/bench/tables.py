"""The results as rows of text, for the terminal and the report alike."""

from typing import Any

import numpy as np

from .curves import Point
from .peers import MAIN_PEER

Table = list[list[str]]
NO_OVERLAP = "no overlap"
MEASURES = {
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


def summary(results: list[dict]) -> Table:
    if any(result.get("mode") == "signer" for result in results):
        return signer_summary(results)
    rows, savings = (
        [
            [
                "Clip",
                "Avatar kB",
                "Cap",
                "kbit/s",
                "VMAF",
                "Face VMAF",
                f"{MAIN_PEER} VMAF",
                "Its face",
                "Saving",
                "Pays back in s",
            ]
        ],
        dict[int, list](),
    )
    for result in results:
        for place, point in enumerate(result.get("points", [])):
            saving, rival = point["saving"][MAIN_PEER], point["main_peer_at_this_rate"]["vmaf"]
            savings.setdefault(point["cap"], []).append(saving)
            start = ["", ""] if place else [result["name"], number(result["avatar_bytes"] / 1000, 0)]
            scores = (
                number(point["vmaf"]),
                number(point["face_vmaf"]),
                number(rival),
                number(point["main_peer_at_this_rate"]["face_vmaf"]),
                number(saving, 2, NO_OVERLAP),
                number(point["payback_seconds"], 0),
            )
            rows.append([*start, f"{point['cap'] / 1000:g}k", kilo(point["bitrate"]), *scores])
    for cap, found in savings.items():
        if len(known := [saving for saving in found if saving]) > 1:
            mean = number(float(np.exp(np.log(known).mean())), 2)
            rows.append([f"Geometric mean of {len(known)}", "", f"{cap / 1000:g}k", "", "", "", "", "", mean, ""])
    return rows


def _setting_name(peer: str, point: Point) -> str:
    return f"{peer}, 1/{point['scale']:g} size" + (f", 1 frame in {point['stride']}" if point["stride"] > 1 else "")


def calls(results: list[dict]) -> Table:
    """Each score is followed by the peer's, in brackets."""
    paired, alone = ("face_vmaf", "vmaf", "vmaf_neg", "landmark_error"), ("stoi", "longest_untracked")
    titles = [*(MEASURES[key][0] for key in paired), *(LINK_COLUMNS[key][0] for key in alone)]
    rows = [["Call", "Link", "kbit/s", "Peak", *titles]]
    for result in results:
        for call in result.get("calls", []):
            name = f"{result['name']}, {call['case']}" + ("" if call["parts"] == "both" else f", {call['parts']} alone")
            peer = call["peer"] or {}
            cells = [f"{number(call[k], MEASURES[k][1])} ({number(peer.get(k), MEASURES[k][1])})" for k in paired]
            cells += [number(call[key], LINK_COLUMNS[key][1]) for key in alone]
            rows.append([name, call["link"], kilo(call["bitrate"]), kilo(call["peak_bitrate"]), *cells])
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
