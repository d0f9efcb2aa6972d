"""Asks ngspice for the parameters of elements, whatever their names."""

import re
from collections.abc import Callable, Sequence

from trapcard.common.units import NUMBER
from trapcard.lifetime.circuits.runner import printed_values

#: Runs control commands on the circuit, and returns all that ngspice said.
Ask = Callable[[Sequence[str]], str]

_MARK = "tcshown"


def quoted(element: str) -> str:
    """A name as a command takes it. Unquoted, the < of a bus would redirect the input."""
    return element if _is_plain(element) else f"'{element}'"


def _is_plain(element: str) -> bool:
    return bool(re.fullmatch(r"[\w.]+", element))


def parameters_of(
    ask: Ask, wanted: Sequence[tuple[str, str]], first: Sequence[str] = (), of_model: bool = False
) -> dict[tuple[str, str], float]:
    """The value of each pair of element and parameter that exists, after the commands `first`.

    ``print`` cannot name an element with brackets. ``show`` can, but gives only six digits. So does
    ``showmod``, which tells the parameters of an element's model, if `of_model`.
    """
    commands, show = list(first), "showmod" if of_model else "show"
    for k, (element, key) in enumerate(wanted):
        if _is_plain(element) and not of_model:
            commands.append(f"print @{element}[{key}]")
        else:
            commands += [f"echo {_MARK} {k}", f"{show} {quoted(element)} : {key}"]
    log = ask(commands)
    printed = printed_values(log)
    found = {
        own: printed[name][-1] for own in wanted if (name := "@{}[{}]".format(*own)) in printed
    }
    for number, shown in re.findall(rf"^{_MARK} (\d+)((?:\n(?!{_MARK}).*)*)", log, re.MULTILINE):
        element, key = wanted[int(number)]
        if match := re.search(rf"^ +{key} +({NUMBER}) *$", shown, re.MULTILINE):
            found[element, key] = float(match[1])
    return found
