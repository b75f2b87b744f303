"""Deciding from their names which of a file's variables belong to one model.

Everything starts from the name of the state matrix, which is the argument `A` throughout. The other matrices
are in the same struct and have the same suffix, so `lat.Ad` goes with `lat.Bd`. Case is ignored, but the
usual case wins a tie. If the state or input matrix is still ambiguous, the error says which argument settles
it.
"""

import re

import numpy as np

from ..support.reading import FileContentError
from .objects import CONTROLLERS, CONVERTIBLE, READABLE, has_dynamics
from .search import is_within
from .variables import Record, Variables, missing_message, split_name, text_of, value_of


def find_system(variables: Variables, system: str | None) -> str:
    """Return the name of the model's object or state matrix.

    `system` is the user's choice, if any. Without one, a matrix named A that isn't in an array is preferred
    to an object.
    """
    if system is not None:
        if system in variables:
            return system
        if not any(name.startswith(f"{system}.") for name in variables):
            inside = [name for name in variables if name.startswith((f"{system}(", f"{system}{{"))]
            if inside:
                first = re.sub(r"(?<=[)}]).*", "", inside[0])
                raise FileContentError(f"{system} is an array; say which with system={first!r}")
            raise FileContentError(missing_message(variables, system))
        return _unique_match(variables, re.escape(system) + r"\.a", "A")
    if _matching(variables, r"([^({]*\.)?a"):
        return _unique_match(variables, r"([^({]*\.)?a", "A")
    names = model_objects(variables) + _matching(variables, r".*\.a")
    return _only_plant(variables, names) if names else _unique_match(variables, "a", "A")


def needs_search(variables: Variables, system: str | None, A: str | None) -> bool:
    """Return True if the model isn't among the variables near the top of a file, so it may be deeper."""
    if A is not None:
        return A not in variables and "." in A
    names = model_objects(variables) + _matching(variables, r"(.*\.)?a")
    if system is None:
        return all(_is_controller(variables[name]) for name in names)
    is_matrix = hasattr(variables.get(system), "shape")
    return not is_matrix and not any(is_within(name, system) for name in names)


def find_nested(variables: Variables, system: str | None) -> str | None:
    """Return the name of the model's object or state matrix in what `search` found, or None.

    `system` may be a container of the model, or the `Name` that an object was given in MATLAB.
    """
    matrices = [A for A in _matching(variables, r".*\.a") if partner_names(variables, A, "B")]
    names = model_objects(variables) + matrices
    if system is not None:
        inside = [name for name in names if is_within(name, system)]
        names = inside or [name for name in names if _own_name(variables[name]) == system]
    return _only_plant(variables, names) if names else None


def is_model_object(record: Record) -> bool:
    """Return True for an object that is a linear model, even one that we can't read."""
    return record.kind in READABLE + CONVERTIBLE


def split_system_matrix(variables: Variables, A: str | None) -> Variables:
    """Return the A, B, C, D and Ts of a Modelica linearisation, or {} if the file isn't one.

    It has one matrix ABCD = [A B; C D], and the number of states nx. It is continuous unless it has a Ts.
    """
    if "ABCD" not in variables or A not in (None, "ABCD"):
        return {}
    if A is None and not needs_search(variables, None, None):
        return {}
    whole = np.atleast_2d(value_of(variables, "ABCD"))
    states = np.ravel(value_of(variables, "nx")).tolist() if "nx" in variables else []
    if len(states) != 1 or states[0] not in range(1, min(len(whole), whole.shape[1] - 1) + 1):
        raise FileContentError(
            f"ABCD, of shape {whole.shape}, needs its number of states in nx and at least one input, found "
            f"nx = {states[0] if len(states) == 1 else states}"
        )
    n = int(states[0])
    parts = {"A": whole[:n, :n], "B": whole[:n, n:], "C": whole[n:, :n], "D": whole[n:, n:]}
    times = {name: variables[name] for name in _matching(variables, "ts|dt")}
    return parts | (times or {"Ts": np.zeros(1)})


def _only_plant(variables: Variables, names: list[str]) -> str:
    """Return the one plant among these models, or raise an error that asks for `system`.

    PID controllers and plain gains are passed over, as are the blocks that the Control System Designer tunes.
    """
    plants = [
        name
        for name in names
        if not (_is_controller(variables[name]) or ".TunedBlocks" in name) and has_dynamics(variables[name])
    ]
    if len(names) == 1 or len(plants) == 1:
        return (plants or names)[0]
    systems = [re.sub(r"\.[aA]$", "", name) for name in plants or names]
    own_names = [_own_name(variables[name]) for name in plants or names]
    labels = [
        f"{name} (named {own!r})" if own else name for name, own in zip(systems, own_names, strict=True)
    ]
    listed = " or ".join(labels[:30]) + (" and more" if len(labels) > 30 else "")
    raise FileContentError(f"the model could be {listed}; say which with system={systems[0]!r}")


def _is_controller(value: object) -> bool:
    return isinstance(value, Record) and value.kind in CONTROLLERS


def _own_name(value: object) -> str:
    """Return the `Name` that a model object was given in MATLAB, or ""."""
    return text_of((value.fields or {}).get("Name_")) if isinstance(value, Record) else ""


def model_objects(variables: Variables) -> list[str]:
    """Return the names of the objects that are linear models, including those that we can't read."""
    return [name for name, value in variables.items() if isinstance(value, Record) and is_model_object(value)]


def input_matrix(variables: Variables, A: str) -> str:
    """Return the name of the input matrix that goes with a state matrix: Bd for Ad, and B_lat for A_lat."""
    scope, name = split_name(A)
    value_of(variables, A)  # raises if A is missing or isn't numeric
    if name[:1] not in "Aa":
        raise FileContentError(f"name the input matrix that goes with {A} too, with B='name'")
    return _unique_match(variables, re.escape(f"{scope}b{name[1:]}"), "B", f"B{name[1:]}")


def partner_names(variables: Variables, A: str, letter: str) -> list[str]:
    """Return the names of the variables that may be the matrix `letter` (C, D or E) of A, likeliest first."""
    scope, name = split_name(A)
    suffixes = [name[1:]] if name[:1] in "Aa" else []
    shared = letter != "E" and re.fullmatch(r"(?i)a_?[cd]", name)  # sampling leaves C and D as they are
    if shared or not _matching(variables, re.escape(scope) + "a"):
        suffixes.append("")
    cases = letter + letter.lower() if name[:1].isupper() else letter.lower() + letter
    names = [f"{scope}{case}{suffix}" for suffix in suffixes for case in cases]
    return [each for each in dict.fromkeys(names) if each in variables]


def find_beside(variables: Variables, A: str, pattern: str, argument: str) -> str | None:
    """Return the name of the variable that matches `pattern` in the same struct as A, or None.

    Several matches are an error, whose message calls the variable `argument`.
    """
    pattern = f"{re.escape(split_name(A)[0])}({pattern})"
    return _unique_match(variables, pattern, argument) if _matching(variables, pattern) else None


def rivals(variables: Variables, A: str) -> list[str]:
    """Return the names of the other models in the file whose sample time Ts might be, instead of A's.

    If A's name is Ad or A_d, ignoring case, return []. If it is Ac or A_c, A is continuous, so return the
    placeholder ["the sampled model"], which is no variable's name.

    Otherwise search A's struct and those nested in it, or the whole file if A is in no struct. A rival is one
    of `model_objects`, an array of A's shape unless that is 1×1, a variable that passes
    `_is_named_as_a_model`, or a scalar called A..., F, G or Phi that passes `is_sampled`. Only an object can
    be a rival under the name B, C, D, E, Q or R, or B with a one-character suffix.
    """
    scope, own = split_name(A)
    if re.fullmatch(r"(?i)a_?[cd]", own):
        return [] if own[-1] in "dD" else ["the sampled model"]
    shape = variables[A].shape[:2]
    found = [name for name in model_objects(variables) if name.startswith(scope)]
    for name in variables.keys() - {A}:
        inner, last = split_name(name)
        if not name.startswith(scope) or re.fullmatch(r"(?i)[bcdeqr]|b_?\w", last):
            continue
        alike = shape != (1, 1) and getattr(variables[name], "shape", ())[:2] == shape
        named = _is_named_as_a_model(variables, inner, last, inner == scope)
        if alike or named or (re.fullmatch(r"(?i)a\w*|f|g|phi", last) and is_sampled(variables, A, name)):
            found.append(name)
    return found


def is_obvious_rival(variables: Variables, A: str, other: str) -> bool:
    """Return True if the first release also counted `other` as a rival, and so didn't use Ts.

    That is so if A's name is Ac or A_c. It is also so if `other` is in the same struct as A, and either is
    called Ad or A_d, or has A's shape and that isn't 1×1.
    """
    scope, own = split_name(A)
    if re.fullmatch(r"(?i)a_?c", own):
        return True
    if not re.fullmatch(re.escape(scope) + r"\w+", other):
        return False
    alike = getattr(variables[other], "shape", None) == variables[A].shape != (1, 1)
    return alike or bool(re.fullmatch(r"(?i)a_?d", split_name(other)[1]))


def _is_named_as_a_model(variables: Variables, scope: str, name: str, beside_A: bool) -> bool:
    """Return True if a variable has a name that is usual for a model's state matrix or denominator.

    Ignoring case, these are Ad, A_d, Adisc... and A_disc..., Phi if its struct has a Gam..., and F if its
    struct has a G. Unless `beside_A`, A and den count too. This finds the rivals of a first-order model,
    whose shape is that of any scalar.

    `scope` is the prefix of the variable's struct, such as "lat.", and `name` is the rest of its name.
    `beside_A` is True if that struct also holds the state matrix that is being read.
    """
    if re.fullmatch(r"(?i)a_?d(isc\w*)?" if beside_A else r"(?i)a|a_?d(isc\w*)?|den", name):
        return True
    partner = {"phi": r"gam\w*", "f": "g"}.get(name.lower())
    return partner is not None and bool(_matching(variables, re.escape(scope) + partner))


def is_sampled(variables: Variables, A: str, other: str) -> bool:
    """Return True if the scalar `other` is the scalar A discretised with the Ts or dt in A's struct.

    With x = A·Ts, `other` − 1 must be within 0.1 % of exp(x) − 1 (zero-order hold), x / (1 − x/2) (Tustin) or
    x (forward Euler). If A is 0, `other` must be 1, and there must be a B with the same suffix.
    """
    times = _matching(variables, re.escape(split_name(A)[0]) + "(ts|dt)")
    values = [variables[name] for name in (A, other, *times[:1])]
    if not times or not all(
        isinstance(v, np.ndarray) and v.size == 1 and v.dtype.kind in "iuf" for v in values
    ):
        return False
    pole, found, time = (np.float64(value.item()) for value in values)
    if pole == 0:  # a sampled integrator is 1, which is too common to count without a matching B
        scope, name = split_name(other)
        return bool(
            time > 0 and found == 1 and name[1:] and _matching(variables, re.escape(f"{scope}b{name[1:]}"))
        )
    with np.errstate(all="ignore"):
        step = pole * time
        sampled = np.array([np.expm1(step), step / (1 - step / 2), step])
        return bool(step and np.isclose(found - 1, sampled, rtol=1e-3, atol=0).any())


def _matching(variables: Variables, pattern: str) -> list[str]:
    """Return the names that match a regular expression in full, ignoring case."""
    return [name for name in variables if re.fullmatch(pattern, name, re.IGNORECASE)]


def _unique_match(variables: Variables, pattern: str, argument: str, usual: str | None = None) -> str:
    """Return the one name that matches `pattern`, or raise an error that asks for `argument`.

    `usual` is the variable's usual name, which by default is `argument`. If several in one struct match, the
    one that is spelt exactly so wins. Several sample times are always an error.
    """
    usual = usual or argument
    names = _matching(variables, pattern)
    exact = [name for name in names if split_name(name)[1] == usual]
    if len(exact) == 1 and argument != "dt" and len({split_name(name)[0] for name in names}) == 1:
        return exact[0]
    if len(names) > 1:
        remedy = f"say which with {argument}={names[0]!r}" if argument.isidentifier() else "save only one"
        raise FileContentError(f"{argument} could be {' or '.join(names)}; {remedy}")
    if not names:
        raise FileContentError(
            f"{missing_message(variables, usual)}. To use one of them, pass {argument}='name'"
        )
    return names[0]
