"""The colours of every plot, in files and on the page."""

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#B8A800")


def colour(index: int) -> str:
    """The colour of the tank, pump or run at `index`."""
    return COLOURS[index % len(COLOURS)]
