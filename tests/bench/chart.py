"""Draws the ratios as bars on a logarithmic scale."""
import html
import math

from bench import Row

LABELS, DECADE, LINE = 430, 130, 22


def draw_chart(rows: list[Row]) -> str:
    rows = [row for row in rows if row.ratio and row.is_charted]

    def x_of(ratio: float) -> float:
        return round(LABELS + DECADE * (0.6 + math.log10(max(ratio, 0.26))), 1)

    height = LINE * (len(rows) + 2)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="900" height="{height}" font-family="sans-serif" font-size="12">',
             '<rect width="100%" height="100%" fill="white"/>']
    for ratio in (1, 10, 100):
        parts.append(f'<path d="M{x_of(ratio)} 4V{height - LINE}" stroke="#bbb"/>'
                     f'<text x="{x_of(ratio)}" y="{height - 6}" text-anchor="middle">{ratio}x</text>')
    for index, row in enumerate(rows):
        top = LINE * index + 10
        left, right = sorted((x_of(1), x_of(row.ratio)))
        colour = "#2b7bba" if row.ratio >= 1 else "#d9822b"
        parts.append(f'<text x="{LABELS}" y="{top + 12}" text-anchor="end">{html.escape(row.work)}</text>'
                     f'<rect x="{left}" y="{top}" width="{right - left:.1f}" height="15" fill="{colour}"/>'
                     f'<text x="{right + 6}" y="{top + 12}">{row.ratio:.1f}x</text>')
    return "\n".join([*parts, "</svg>\n"])
