"""The few SVG elements that the picture is made of. Their classes are styled in style.css."""

from html import escape

Point = tuple[float, float]
"""In px, from the top left corner."""


def text(at: Point, words: str, style: str = "", most: int = 26) -> str:
    """A label. One of more than `most` characters is cut short, and is whole in its tooltip."""
    shown = escape(words) if len(words) <= most else f"<title>{escape(words)}</title>{escape(words[: most - 1])}…"
    return f'<text x="{at[0]:.1f}" y="{at[1]:.1f}" class="{style}">{shown}</text>'


def path(commands: str, style: str, fill: str = "") -> str:
    """A line or a shape."""
    own_fill = f' style="fill:{fill}"' if fill else ""
    return f'<path d="{commands}" class="{style}"{own_fill}/>'


def through(points: list[Point]) -> str:
    """The commands of a path through `points`."""
    return "M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in points)


def pipe(commands: str, direction: float, colour: str, style: str = "") -> str:
    """A pipe with dashes that move along it if `direction` is positive, and against it if that is negative."""
    empty = path(commands, f"pipe {style}".strip())
    if not abs(direction) > 0:
        return empty
    moving = "flow back" if direction < 0 else "flow"
    return f'{empty}<path d="{commands}" stroke="{colour}" class="{moving}"/>'
