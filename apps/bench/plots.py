"""The report's plots, as SVG."""

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from ...protocol.packet import PACKET_SECONDS

OURS = "#0b8a74"
_PEER_COLOURS = ("#d1495b", "#e09f3e", "#5b7db1", "#8d8d8d")
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "lipwire", "font.family": "sans-serif", "font.size": 9}


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "<svg" + text.getvalue().partition("<svg")[2]


def _draw_curves(axes: Any, result: dict) -> None:
    curves = {"Lipwire": result["points"], **result["peers"]}
    for (name, curve), colour in zip(curves.items(), (OURS, *_PEER_COLOURS)):
        rates, scores = [point["bitrate"] / 1000 for point in curve], [point["vmaf"] for point in curve]
        axes.plot(rates, scores, "o-", label=name, color=colour, markersize=3, linewidth=2.2 if colour == OURS else 1)
    axes.set(xscale="log", xticks=[2, 4, 8, 16, 32, 64], xlim=(2, 100), ylim=(0, 100), xlabel="kbit/s", ylabel="VMAF")
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    axes.grid(alpha=0.25)


def rate_quality(results: list[dict], titled: bool = False) -> str:
    columns = min(len(results), 4)
    rows = -(-len(results) // columns)
    with matplotlib.rc_context(_STYLE):
        figure = Figure((2.7 * columns, 2.4 * rows) if titled else (5, 3.3), layout="constrained")
        for place, result in enumerate(results, 1):
            _draw_curves(axes := figure.add_subplot(rows, columns, place), result)
            if titled:
                axes.set_title(result["name"], parse_math=False)
        figure.axes[0].legend(loc="lower right", frameon=False)
        return _svg(figure)


def rate_over_time(point: dict) -> str:
    with matplotlib.rc_context(_STYLE):
        figure = Figure((5, 3.3), layout="constrained")
        axes, step = figure.add_subplot(), float(PACKET_SECONDS) * point["over_time_step"]
        axes.plot(
            [place * step for place in range(len(point["over_time"]))],
            [rate / 1000 for rate in point["over_time"]],
            color=OURS,
        )
        axes.axhline(point["cap"] / 1000, color=_PEER_COLOURS[0], linestyle="--", label="cap")
        axes.set(xlabel="seconds", ylabel="kbit/s over the last 2 s", ylim=(0, point["cap"] / 850))
        axes.legend(loc="lower right", frameon=False)
        return _svg(figure)
