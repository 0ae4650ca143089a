"""Bars of multiples of the peer's rate, as SVG."""

from collections.abc import Sequence

COLOURS = ("#17468f", "#b86e00")
LEFT, WIDTH, TOP, ROW = 280, 400, 56, 46


def draw(ratios: dict[str, list[float]], names: Sequence[str]) -> str:
    scale, bottom = WIDTH / max(max(each) for each in ratios.values()), TOP + ROW * len(ratios)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 740 {bottom + 24}" font-family="sans-serif" font-size="13">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="12" y="24" font-size="15" font-weight="bold">Requests a second, as a multiple of oidc-provider</text>',
        *(f'<text x="{LEFT + 90 * at}" y="46" fill="{COLOURS[at]}">■ {name}</text>' for at, name in enumerate(names)),
    ]
    for row, (case, each) in enumerate(ratios.items()):
        parts.append(f'<text x="{LEFT - 10}" y="{TOP + ROW * row + 22}" text-anchor="end">{case}</text>')
        for at, ratio in enumerate(each):
            y, length = TOP + ROW * row + 18 * at, ratio * scale
            parts.append(f'<rect x="{LEFT}" y="{y}" width="{length:.0f}" height="16" fill="{COLOURS[at]}"/>')
            parts.append(f'<text x="{LEFT + max(length, scale) + 6:.0f}" y="{y + 13}">{ratio:.1f} ×</text>')
    parts.append(f'<path d="M{LEFT + scale:.0f} {TOP - 4}V{bottom}" stroke="black" stroke-dasharray="3"/>')
    parts.append(f'<text x="{LEFT + scale:.0f}" y="{bottom + 14}" text-anchor="middle">the peer</text>')
    return "\n".join([*parts, "</svg>\n"])
