"""Which of a file's variables belong to one model."""

import re

import numpy as np

from ..support.reading import Refusal
from .objects import CONVERTIBLE, READABLE
from .variables import Record, Variables, missing, value_of


def find_system(variables: Variables, system: str | None) -> str:
    """The name of a model's object or state matrix. Plain matrices come before objects."""
    if system is not None:
        if system in variables:
            return system
        if not any(name.startswith(f"{system}.") for name in variables):
            if inside := [name for name in variables if name.startswith((f"{system}(", f"{system}{{"))]:
                first = re.sub(r"(?<=[)}]).*", "", inside[0])
                raise Refusal(f"{system} is an array; say which with system={first!r}")
            raise Refusal(missing(variables, system))
        return _only(variables, re.escape(system) + r"\.a", "A")
    if _matching(variables, r"([^({]*\.)?a"):
        return _only(variables, r"([^({]*\.)?a", "A")
    names = model_objects(variables) + _matching(variables, r".*\.a")
    if len(names) > 1:
        systems = [re.sub(r"\.[aA]$", "", name) for name in names]
        listed = " or ".join(systems[:30]) + (" and more" if len(systems) > 30 else "")
        raise Refusal(f"the model could be {listed}; say which with system={systems[0]!r}")
    return names[0] if names else _only(variables, "a", "A")


def model_objects(variables: Variables) -> list[str]:
    """The names of the objects that are linear models."""
    kinds = READABLE + CONVERTIBLE
    return [name for name, value in variables.items() if isinstance(value, Record) and value.kind in kinds]


def input_matrix(variables: Variables, A: str) -> str:
    """The one that goes with a state matrix: Bd for Ad, and B_lat for A_lat."""
    scope, name = _split(A)
    value_of(variables, A)
    if name[:1] not in "Aa":
        raise Refusal(f"name the input matrix that goes with {A} too, with B='name'")
    return _only(variables, re.escape(f"{scope}b{name[1:]}"), "B", f"B{name[1:]}")


def partners(variables: Variables, A: str, letter: str) -> list[str]:
    """The names that a state matrix's C, D or E may have, likeliest first."""
    scope, name = _split(A)
    suffixes = [name[1:]] if name[:1] in "Aa" else []
    shared = letter != "E" and re.fullmatch(r"(?i)a_?[cd]", name)  # sampling leaves C and D as they are
    if shared or not _matching(variables, re.escape(scope) + "a"):
        suffixes.append("")
    cases = letter + letter.lower() if name[:1].isupper() else letter.lower() + letter
    names = [f"{scope}{case}{suffix}" for suffix in suffixes for case in cases]
    return [each for each in dict.fromkeys(names) if each in variables]


def beside(variables: Variables, A: str, pattern: str, argument: str) -> str | None:
    """The variable with such a name in the struct that holds A, or with A at the top."""
    pattern = f"{re.escape(_split(A)[0])}({pattern})"
    return _only(variables, pattern, argument) if _matching(variables, pattern) else None


def rivals(variables: Variables, A: str) -> list[str]:
    """The other models that a Ts beside A may belong to, as when A was sampled with it."""
    scope, own = _split(A)
    if re.fullmatch(r"(?i)a_?[cd]", own):
        return [] if own[-1] in "dD" else ["the sampled model"]
    shape = variables[A].shape[:2]
    found = [name for name in model_objects(variables) if name.startswith(scope)]
    for name in variables.keys() - {A}:
        inner, last = _split(name)
        if not name.startswith(scope) or re.fullmatch(r"(?i)[bcdeqr]|b_?\w", last):
            continue
        alike = getattr(variables[name], "shape", ())[:2] == shape != (1, 1)
        named = _is_named_as_a_model(variables, inner, last, inner == scope)
        if alike or named or (re.fullmatch(r"(?i)a\w*|f|g|phi", last) and is_sampled(variables, A, name)):
            found.append(name)
    return found


def is_plain_rival(variables: Variables, A: str, other: str) -> bool:
    """Return True if one of `rivals` is of a kind for which no release has used the Ts beside A."""
    scope, own = _split(A)
    if re.fullmatch(r"(?i)a_?c", own):
        return True
    if not re.fullmatch(re.escape(scope) + r"\w+", other):
        return False
    alike = getattr(variables[other], "shape", None) == variables[A].shape != (1, 1)
    return alike or bool(re.fullmatch(r"(?i)a_?d", _split(other)[1]))


def _is_named_as_a_model(variables: Variables, scope: str, name: str, beside_A: bool) -> bool:
    """A single number's shape says nothing, so its name must."""
    if re.fullmatch(r"(?i)a_?d(isc\w*)?" if beside_A else r"(?i)a|a_?d(isc\w*)?|den", name):
        return True
    partner = {"phi": r"gam\w*", "f": "g"}.get(name.lower())
    return partner is not None and bool(_matching(variables, re.escape(scope) + partner))


def is_sampled(variables: Variables, A: str, other: str) -> bool:
    """Whether a single number is what the Ts beside a first-order A makes of it: held, Tustin or Euler."""
    times = _matching(variables, re.escape(_split(A)[0]) + "(ts|dt)")
    values = [variables[name] for name in (A, other, *times[:1])]
    if not times or not all(
        isinstance(v, np.ndarray) and v.size == 1 and v.dtype.kind in "iuf" for v in values
    ):
        return False
    pole, found, time = (np.float64(value.item()) for value in values)
    if pole == 0:  # an integrator's is 1, which says little without its B
        scope, name = _split(other)
        return bool(
            time > 0 and found == 1 and name[1:] and _matching(variables, re.escape(f"{scope}b{name[1:]}"))
        )
    with np.errstate(all="ignore"):
        step = pole * time
        sampled = np.array([np.expm1(step), step / (1 - step / 2), step])
        return bool(step and np.isclose(found - 1, sampled, rtol=1e-3, atol=0).any())


def _split(name: str) -> tuple[str, str]:
    at = name.rfind(".") + 1
    return name[:at], name[at:]


def _matching(variables: Variables, pattern: str) -> list[str]:
    return [name for name in variables if re.fullmatch(pattern, name, re.IGNORECASE)]


def _only(variables: Variables, pattern: str, argument: str, usual: str = "") -> str:
    usual = usual or argument
    names = _matching(variables, pattern)
    exact = [name for name in names if _split(name)[1] == usual]
    if len(exact) == 1 and argument != "dt" and len({_split(name)[0] for name in names}) == 1:
        return exact[0]
    if len(names) > 1:
        remedy = f"say which with {argument}={names[0]!r}" if argument.isidentifier() else "save only one"
        raise Refusal(f"{argument} could be {' or '.join(names)}; {remedy}")
    if not names:
        raise Refusal(f"{missing(variables, usual)}. To use one of them, pass {argument}='name'")
    return names[0]
