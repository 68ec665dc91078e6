from support.surface import PINNED, surface


def test_the_public_names_are_those_that_were_pinned():
    pinned, present = set(PINNED.read_text().splitlines()), surface()
    assert pinned - present == set(), "Users' programs and files depend on these. Keep them working."
    assert present - pinned == set(), "These will be kept for ever. If that is meant: python test/support/surface.py"
