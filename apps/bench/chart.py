"""Line charts as SVG. A plotting library would add a tenth to the size of an install."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from math import floor, log, log10

LEFT, RIGHT, TOP, BOTTOM = 46, 12, 24, 36  # margins
MOST_TITLE_LETTERS, LEGEND_ROW, LETTER_WIDTH = 44, 14, 6


@dataclass(frozen=True)
class Line:
    label: str
    colour: str
    points: Sequence[tuple[float, float]]
    width: float = 1.4
    marked: bool = False
    dashed: bool = False


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    logarithmic: bool = False

    def fraction(self, value: float) -> float:
        if self.logarithmic:
            return log(max(value, 1e-9) / self.low) / log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def ticks(self) -> list[float]:
        if self.logarithmic:
            return [self.low * 2**step for step in range(int(log(self.high / self.low, 2)) + 1)]
        span = self.high - self.low
        step = next(each for digit in (1, 2, 5, 10) if (each := digit * 10 ** floor(log10(span / 6))) >= span / 6)
        return [self.low + step * count for count in range(int(span / step + 1e-9) + 1)]


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    lines: list[Line]
    title: str = ""


def _text(x: float, y: float, text: str, anchor: str = "middle", turned: bool = False) -> str:
    turn = " rotate(-90)" if turned else ""
    return f'<text transform="translate({x:.1f} {y:.1f}){turn}" text-anchor="{anchor}">{escape(text)}</text>'


def _stroke(line: Line, points: Sequence[tuple[float, float]]) -> str:
    places, dashes = " ".join(f"{x:.1f},{y:.1f}" for x, y in points), "6 4" if line.dashed else "none"
    style = f'fill="none" stroke="{line.colour}" stroke-width="{line.width}" stroke-dasharray="{dashes}"'
    marks = (f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2.2" fill="{line.colour}"/>' for x, y in points if line.marked)
    return f'<polyline points="{places}" {style}/>{"".join(marks)}'


def _legend(lines: list[Line], right: float, bottom: float) -> str:
    named = [line for line in lines if line.label]
    left, parts = right - 30 - LETTER_WIDTH * max((len(line.label) for line in named), default=0), []
    for row, line in enumerate(named):
        y = bottom - LEGEND_ROW * (len(named) - row) + 4
        parts += [_stroke(line, [(left, y), (left + 18, y)]), _text(left + 24, y + 4, line.label, "start")]
    return "".join(parts)


def _drawn(chart: Chart, size: tuple[int, int], with_legend: bool) -> str:
    width, height = size[0] - LEFT - RIGHT, size[1] - TOP - BOTTOM

    def place(x: float, y: float) -> tuple[float, float]:
        return width * chart.x.fraction(x), height * (1 - chart.y.fraction(y))

    title = chart.title if len(chart.title) <= MOST_TITLE_LETTERS else "…" + chart.title[1 - MOST_TITLE_LETTERS :]
    parts = [_text(width / 2, -8, title), _text(width / 2, height + 30, chart.x.label)]
    parts.append(_text(-32, height / 2, chart.y.label, turned=True))
    for tick in chart.x.ticks():
        x = place(tick, chart.y.low)[0]
        parts += [f'<path d="M{x:.1f} 0V{height}" stroke="#e3e6ea"/>', _text(x, height + 15, f"{tick:g}")]
    for tick in chart.y.ticks():
        y = place(chart.x.low, tick)[1]
        parts += [f'<path d="M0 {y:.1f}H{width}" stroke="#e3e6ea"/>', _text(-5, y + 4, f"{tick:g}", "end")]
    # An inner svg clips what lies outside the axes.
    lines = "".join(_stroke(line, [place(*point) for point in line.points]) for line in chart.lines)
    parts.append(f'<svg width="{width}" height="{height}">{lines}</svg>')
    parts.append(f'<rect width="{width}" height="{height}" fill="none" stroke="#566070"/>')
    return "".join(parts) + (_legend(chart.lines, width, height) if with_legend else "")


def svg(charts: list[Chart], size: tuple[int, int], most_columns: int = 1) -> str:
    """`size` is each chart's. Only the first has a legend."""
    columns = min(len(charts), most_columns)
    width, height = size[0] * columns, size[1] * -(-len(charts) // columns)
    parts = [f'<rect width="{width}" height="{height}" fill="#fff"/>']
    for number, chart in enumerate(charts):
        left, top = size[0] * (number % columns) + LEFT, size[1] * (number // columns) + TOP
        parts.append(f'<g transform="translate({left} {top})">{_drawn(chart, size, not number)}</g>')
    frame = f'width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="11"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>', *parts, "</svg>\n"])
