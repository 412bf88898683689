"""Draws rows of the report as an SVG chart: a group of bars for each, from zero."""

from xml.sax.saxutils import escape

from report import Row, amount

SIDES = {"peer": "#8c959f", "pillion": "#2f81f7", "relay": "#2da44e"}
WIDTH, LONGEST_BAR, LINE = 800, 230, 18
GROUP_HEIGHT = 5 * LINE


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def group(row: Row, x: int, y: int, peer_name: str) -> list[str]:
    values = {side: value for side in SIDES if (value := getattr(row, side))}
    shapes = [text(x, y, row.measure.title, 'font-weight="bold"')]
    for line, (side, value) in enumerate(values.items(), 1):
        length = max(LONGEST_BAR * value / max(values.values()), 1)
        base = y + line * LINE
        shapes += [
            text(x, base, peer_name if side == "peer" else side),
            f'<rect x="{x + 55}" y="{base - 11}" width="{length:.0f}" height="13" '
            f'fill="{SIDES[side]}"/>',
            text(x + 60 + length, base, amount(value, row.unit)),
        ]
    return shapes


def svg(table: list[Row], peer_name: str) -> str:
    rows = [row for row in table if row.measure.plotted and row.pillion]
    height = GROUP_HEIGHT * ((len(rows) + 1) // 2) + 10
    shapes = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" '
        f'width="{WIDTH}" font-family="sans-serif" font-size="13" fill="#1f2328">',
        '<rect width="100%" height="100%" fill="#fff"/>',
    ]
    for place, row in enumerate(rows):
        x, y = 15 + place % 2 * WIDTH // 2, 25 + place // 2 * GROUP_HEIGHT
        shapes += group(row, x, y, peer_name)
    return "\n".join([*shapes, "</svg>\n"])
