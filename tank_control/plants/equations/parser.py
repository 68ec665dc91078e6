"""Reads an equation into a tree. Nothing in it is ever executed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | power
power   = atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from tank_control.errors import InputError, suggest

MAX_LENGTH = 2000  # characters
MAX_DEPTH = 30  # brackets, signs and powers within each other
FUNCTIONS = ("sqrt", "exp", "log", "abs", "sign", "min", "max", "sin", "cos", "tanh")
NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})|\*\*|\S")
_SHOWN = 40  # characters either side of a mistake
_FIXES = {
    "=": "Give only the right-hand side: the state's derivative.",
    "[": "Use round brackets.",
    "{": "Use round brackets.",
    ",": "The decimal mark is a point.",
    "×": "Write * for a product.",
    "·": "Write * for a product.",
    "−": "Write a plain - for a minus.",
    "–": "Write a plain - for a minus.",
}
_OTHER_NAMES = {
    "ln": 'Did you mean "log"?',
    "pow": "Write a power as a ^ b.",
    "pi": "Add pi: 3.14159265359 under parameters.",
    "t": "Equations cannot depend on time. Use an input, or simulation.disturbances.",
}


@dataclass(frozen=True)
class Call:
    """A function, or one of "sum", "product", "negative", "reciprocal" and "power", with its arguments."""

    operation: str
    arguments: tuple["Tree", ...]


Tree = float | str | Call
"""A number, a name or a call."""


@dataclass(frozen=True)
class _Token:
    kind: str  # "number", "name", "end", or the sign itself
    text: str
    place: int


def parse(text: str, names: Collection[str]) -> Tree:
    """The tree of `text`, which may use `names`. A mistake raises `InputError` with its place and the likely fix."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"has {len(text)} characters, above the limit of {MAX_LENGTH}. Shorten it with parameters.")
    return _Parser(text, names).equation()


def names_in(tree: Tree) -> Iterator[str]:
    """Every name that `tree` uses."""
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, Call):
        for argument in tree.arguments:
            yield from names_in(argument)


def replace_names(text: str, replacements: Mapping[str, str]) -> str:
    """`text` with other text in the place of some names."""
    return _TOKEN.sub(lambda match: replacements.get(match[0], match[0]), text)


class _Parser:
    """Recursive descent, with one method for each rule of the grammar."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        self._text = text
        self._names = names
        self._tokens = [_Token(match.lastgroup or match[0], match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._tokens.append(_Token("end", "", len(text)))
        self._position = 0
        self._depth = 0

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self, *kinds: str) -> _Token | None:
        token = self._next
        if token.kind not in kinds:
            return None
        self._position += 1
        return token

    def _mistake(self, token: _Token, cause: str) -> InputError:
        start = max(token.place - _SHOWN, 0)
        end = token.place + _SHOWN
        excerpt = f"{'...' if start else ''}{self._text[start:end]}{'...' if end < len(self._text) else ''}"
        place = "at its end" if token.kind == "end" else f"at character {token.place + 1}"
        return InputError(f"in {excerpt!r}, {place}: {cause}")

    def _unexpected(self) -> InputError:
        """The mistake where a term is complete, and no operator follows."""
        token = self._next
        if token.kind in ("number", "name", "("):
            return self._mistake(token, f'an operator is missing before "{token.text}". Write * for a product.')
        if token.kind == ")":
            return self._mistake(token, 'this ")" closes nothing. Remove it, or add a "(".')
        fix = _FIXES.get(token.text, "Use numbers, names, + - * / ^, brackets and functions.")
        return self._mistake(token, f"{token.text!r} is not allowed. {fix}")

    def equation(self) -> Tree:
        tree = self._sum()
        if self._next.kind != "end":
            raise self._unexpected()
        return tree

    def _sum(self) -> Tree:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            term = self._product()
            terms.append(term if sign.kind == "+" else Call("negative", (term,)))
        return terms[0] if len(terms) == 1 else Call("sum", tuple(terms))

    def _product(self) -> Tree:
        factors = [self._signed()]
        while sign := self._take("*", "/"):
            factor = self._signed()
            if sign.kind == "/" and factor == 0:
                raise self._mistake(sign, "this divides by zero. Correct the number after it.")
            factors.append(factor if sign.kind == "*" else Call("reciprocal", (factor,)))
        return factors[0] if len(factors) == 1 else Call("product", tuple(factors))

    def _signed(self) -> Tree:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self._mistake(self._next, f"it is nested deeper than the limit of {MAX_DEPTH}. Simplify it.")
        if sign := self._take("+", "-"):
            tree = self._signed() if sign.kind == "+" else Call("negative", (self._signed(),))
        else:
            tree = self._atom()
            if self._take("^", "**"):
                tree = Call("power", (tree, self._signed()))
        self._depth -= 1
        return tree

    def _atom(self) -> Tree:
        if number := self._take("number"):
            if not math.isfinite(float(number.text)):
                raise self._mistake(number, "this number is too large. Check its exponent.")
            return float(number.text)
        if name := self._take("name"):
            return self._call(name) if self._next.kind == "(" else self._name(name)
        if opening := self._take("("):
            tree = self._sum()
            self._close(opening)
            return tree
        if self._next.kind in ("end", ")", "*", "/", "^", "**"):
            raise self._mistake(self._next, "a number or a name is missing. Add it, or remove the operator.")
        raise self._unexpected()

    def _close(self, opening: _Token) -> None:
        if self._next.kind == "end":
            raise self._mistake(opening, 'this "(" is never closed. Add a ")".')
        if not self._take(")"):
            raise self._unexpected()

    def _name(self, token: _Token) -> Tree:
        if token.text in self._names:
            return token.text
        if token.text in FUNCTIONS:
            raise self._mistake(token, f"a function needs brackets. Write {token.text}(...).")
        fix = _OTHER_NAMES.get(token.text) or f"{suggest(token.text, self._names)} Or add it under parameters."
        raise self._mistake(token, f'"{token.text}" is not a state, an input or a parameter. {fix}')

    def _call(self, function: _Token) -> Tree:
        name = function.text
        if name in self._names:
            raise self._unexpected()
        if name not in FUNCTIONS:
            fix = _OTHER_NAMES.get(name) or suggest(name, FUNCTIONS)
            raise self._mistake(function, f'"{name}" is not a known function. {fix}')
        opening = self._next
        self._take("(")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close(opening)
        if name in ("min", "max") and len(arguments) < 2:
            raise self._mistake(function, f"{name} needs two or more arguments, as in {name}(a, b).")
        if name not in ("min", "max") and len(arguments) > 1:
            raise self._mistake(function, f"{name} takes one argument. The decimal mark is a point.")
        return Call(name, tuple(arguments))
