"""Rate-quality curves: envelopes, savings and BD-rate. Nothing is extrapolated."""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

Point = dict[str, Any]


def envelope(points: list[Point], measure: str = "vmaf") -> list[Point]:
    """The points on the upper convex hull of quality against log rate, from cheapest to best."""
    hull: list[Point] = []

    def slope(a: Point, b: Point) -> float:
        return (b[measure] - a[measure]) / max(np.log(b["bitrate"] / a["bitrate"]), 1e-9)

    for point in rising(points, measure):
        while len(hull) > 1 and slope(hull[-2], hull[-1]) < slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def rising(points: list[Point], measure: str = "vmaf") -> list[Point]:
    """Those that no cheaper point beats."""
    kept: list[Point] = []
    for point in sorted((p for p in points if p[measure] is not None and p["bitrate"] > 0), key=lambda p: p["bitrate"]):
        if not kept or point[measure] > kept[-1][measure]:
            kept.append(point)
    return kept


def _axes(curve: list[Point], measure: str) -> tuple[np.ndarray, np.ndarray]:
    return np.log([p["bitrate"] for p in curve]), np.array([p[measure] for p in curve], float)


def rate_at(curve: list[Point], score: float, measure: str = "vmaf") -> float | None:
    rates, scores = _axes(curve, measure)
    return float(np.exp(np.interp(score, scores, rates))) if curve and scores[0] <= score <= scores[-1] else None


def rate_beyond(curve: list[Point], score: float, measure: str) -> float:
    """Where to look next for a score that is off one end of the curve. It is a guess, and never reported."""
    above = score > curve[-1][measure]
    rates, scores = _axes(curve[-2:] if above else curve[1::-1], measure)
    move = abs((score - scores[-1]) * np.ptp(rates) / np.ptp(scores)) if len(rates) > 1 else np.log(2)
    return float(np.exp(rates[-1] + (1 if above else -1) * np.clip(move, 0.05, np.log(4))))


def score_at(curve: list[Point], bitrate: float, measure: str = "vmaf") -> float | None:
    curve = [point for point in curve if point[measure] is not None]
    rates, scores = _axes(curve, measure)
    inside = curve and rates[0] <= np.log(bitrate) <= rates[-1]
    return float(np.interp(np.log(bitrate), rates, scores)) if inside else None


def saving(point: Point, peer: list[Point]) -> float | None:
    rate = rate_at(peer, point["vmaf"])
    return None if rate is None else rate / point["bitrate"]


def bd_rate(ours: list[Point], peer: list[Point]) -> float | None:
    """Bjontegaard's mean change of rate, in percent, over the qualities that both reach."""
    curves = [_axes(rising(curve), "vmaf") for curve in (ours, peer)]
    if min(len(scores) for _, scores in curves) < 2:
        return None
    low, high = max(scores[0] for _, scores in curves), min(scores[-1] for _, scores in curves)
    if low >= high:
        return None
    first, second = (PchipInterpolator(scores, rates).integrate(low, high) / (high - low) for rates, scores in curves)
    return float(100 * (np.exp(first - second) - 1))


def payback_seconds(point: Point, peer: list[Point], avatar_bytes: int) -> float | None:
    """The length of call after which sending the avatar first has cost less than the peer."""
    rate = rate_at(peer, point["vmaf"])
    return None if rate is None or rate <= point["bitrate"] else 8 * avatar_bytes / (rate - point["bitrate"])
