"""Turns ngspice's ``.param`` and ``.func`` lines into plain assignments that any simulator takes.

Simulators differ in how a function is defined, if it can be, and in how long a line may get. So the
equations are written once, for ngspice. Their syntax is also Python's, whose parser reads them.
"""

import ast
import re
from collections.abc import Mapping
from typing import NamedTuple

_STATEMENT = re.compile(r"\.(?:param|func) (\w+)(?:\((.*?)\))? *=? *\{(.*)\}")
#: A part of an expression that is longer than this gets a name, so that no line needs to be broken.
_LONGEST_PART = 100
#: How tightly a sum, a product, and a number, a name or a call hold together.
_SUM, _PRODUCT, _WHOLE = range(3)
_OPERATORS: dict[type[ast.operator], tuple[str, int]] = {
    ast.Add: (" + ", _SUM),
    ast.Sub: (" - ", _SUM),
    ast.Mult: ("*", _PRODUCT),
    ast.Div: ("/", _PRODUCT),
}


class _Function(NamedTuple):
    arguments: list[str]
    body: ast.expr


class _Part(NamedTuple):
    """A piece of an expression, and how tightly it holds together."""

    text: str
    binding: int = _WHOLE

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def plain_assignments(text: str) -> dict[str, str]:
    """The expression of each parameter, in an order in which they can be evaluated.

    Each call of a ``.func`` becomes a parameter, a power becomes a call of ``pow``, and each number
    has a point or an exponent.
    """
    flattener = _Flattener()
    for line in text.replace("\n+", " ").splitlines():
        if not line.strip() or line.startswith("*"):
            continue
        if not (match := _STATEMENT.fullmatch(line.strip())):
            raise NotImplementedError(f"cannot translate {line!r}")
        name, arguments, body = match[1], match[2], ast.parse(match[3].strip(), mode="eval").body
        if arguments is None:
            flattener.assignments[name] = flattener.flat(body, {}).text
        else:
            flattener.functions[name] = _Function(re.findall(r"\w+", arguments), body)
    return flattener.assignments


def with_builtins(assignments: Mapping[str, str], names: Mapping[str, str]) -> dict[str, str]:
    """The same, with a simulator's own `names` for some built-in functions."""
    return {
        parameter: re.sub(r"\w+(?=\()", lambda call: names.get(call[0], call[0]), expression)
        for parameter, expression in assignments.items()
    }


class _Flattener:
    """Collects the assignments."""

    def __init__(self) -> None:
        self.functions: dict[str, _Function] = {}
        self.assignments: dict[str, str] = {}
        self._names: dict[str, str] = {}

    def flat(self, node: ast.expr, given: Mapping[str, _Part]) -> _Part:
        """An expression without our functions. `given` are the arguments of the one it is in."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return _Part(repr(float(value)))
            case ast.Name(id=name):
                return given.get(name, _Part(name))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.flat(operand, given)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _Part(f"-{self.flat(operand, given).at_least(_WHOLE)}", _SUM)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._call("pow", [left, right], given)
            case ast.BinOp():
                return self._chain(node, given)
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._call(name, arguments, given)
        raise NotImplementedError(f"cannot translate {ast.unparse(node)!r}")

    def _chain(self, node: ast.expr, given: Mapping[str, _Part]) -> _Part:
        """``a + b*c - d`` and the like, in a loop, as a sum may have hundreds of terms."""
        steps = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            steps.append((*_OPERATORS[type(node.op)], node.right))
            node = node.left
        total = self.flat(node, given)
        for sign, binding, operand in reversed(steps):
            left, right = self._short(total), self._short(self.flat(operand, given))
            total = _Part(left.at_least(binding) + sign + right.at_least(binding + 1), binding)
        return total

    def _call(self, name: str, arguments: list[ast.expr], given: Mapping[str, _Part]) -> _Part:
        parts = [self._short(self.flat(own, given)) for own in arguments]
        if not (function := self.functions.get(name)):
            return _Part(f"{name}({', '.join(part.text for part in parts)})")
        inner = dict(zip(function.arguments, parts, strict=True))
        return self._named(name.removeprefix("f_"), self.flat(function.body, inner))

    def _short(self, part: _Part) -> _Part:
        return self._named("part", part) if len(part.text) > _LONGEST_PART else part

    def _named(self, stem: str, part: _Part) -> _Part:
        """The parameter that holds a part. It is added, unless it exists."""
        if part.text not in self._names:
            self._names[part.text] = f"{stem}_{len(self._names) + 1}"
            self.assignments[self._names[part.text]] = part.text
        return _Part(self._names[part.text])
