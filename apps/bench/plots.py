"""The report's plots."""

from ...protocol.packet import PACKET_SECONDS
from .chart import Axis, Chart, Line, svg
from .peers import MAIN_PEER

OURS = "#0b8a74"
_PEER_COLOURS = ("#d1495b", "#9b5de5", "#e09f3e", "#5b7db1", "#8d8d8d")
_ALONE, _IN_A_GRID = (480, 320), (290, 250)


def _curves(result: dict, title: str) -> Chart:
    lines = []
    for (name, curve), colour in zip({"Lipwire": result["points"], **result["peers"]}.items(), (OURS, *_PEER_COLOURS)):
        points = [(point["bitrate"] / 1000, point["vmaf"]) for point in curve if point["vmaf"] is not None]
        lines.append(Line(name, colour, points, 2.6 if colour == OURS else 1.2, marked=True))
    return Chart(Axis("kbit/s", 2, 100, logarithmic=True), Axis("VMAF", 0, 100), lines, title)


def rate_quality(results: list[dict], titled: bool = False) -> str:
    charts = [_curves(result, result["name"] if titled else "") for result in results]
    return svg(charts, _IN_A_GRID if titled else _ALONE, most_columns=4)


def _over_time(name: str, call: dict) -> Chart:
    if call["face_dists"] is not None:
        key, axis = "face_dists_samples", Axis("face DISTS (lower is better)", 0, 0.4)
    else:
        key, label = ("face_vmaf_by_second", "face VMAF") if call["face_vmaf"] else ("vmaf_by_second", "VMAF")
        axis = Axis(label, 0, 100)
    lines = [
        Line(codec, colour, scores[key] if key == "face_dists_samples" else list(enumerate(scores[key])))
        for codec, scores, colour in (("Lipwire", call, OURS), (MAIN_PEER, call["peer"], _PEER_COLOURS[0]))
        if scores
    ]
    return Chart(Axis("seconds", 0, call["periods"][0]["end"]), axis, lines, name)


def quality_over_time(calls: dict[str, dict]) -> str:
    """Face DISTS through each named call, or failing that VMAF."""
    return svg([_over_time(*each) for each in calls.items()], _ALONE, most_columns=3)


def rate_over_time(point: dict) -> str:
    step, cap = float(PACKET_SECONDS) * point["over_time_step"], point["cap"] / 1000
    rates = [(place * step, rate / 1000) for place, rate in enumerate(point["over_time"])]
    end = max(rates[-1][0], step)
    lines = [Line("", OURS, rates), Line("cap", _PEER_COLOURS[0], [(0, cap), (end, cap)], dashed=True)]
    return svg([Chart(Axis("seconds", 0, end), Axis("kbit/s over the last 2 s", 0, 1.18 * cap), lines)], _ALONE)
