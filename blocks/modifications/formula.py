"""The formula of a tuner with options and modifications.

The lines are put in the order in which the stages act. A stage that replaces φ or ε gives the result a new
name, and the later lines are rewritten to mention that name. core/formulas.py describes the notation.
"""

from collections.abc import Sequence

from ..core.declarations import stated_formula
from ..core.formulas import names_its_symbols, renamed, symbols_of
from .base import Modification

# `TunerBlock.gradient` is ε gᵀ, with this g. If a rule has this line, `scale` is shown within the line.
DIRECTION = r"$g[k] = $phi[k] / \max($mu, \|$phi[k]\|^2)"
_SCALED_DIRECTION = r"$g[k] = $D^2 $phi[k] / \max($mu, \|$D $phi[k]\|^2)"
_SCALE = r"$D = \mathrm{diag}(1 / \mathrm{scale})"
_SCALED_RULE = r"\mathrm{in\ terms\ of}\ $D $phi\ \mathrm{and}\ $theta $D^{-1}\!:"
GAIN_COLUMNS = r"$theta[k] = [${theta.gains:\hat{K}}[k],\,${theta.input_gain:\hat{\Lambda}}[k]]"
_WIDENED = r"$psi[k] = [$phi[k];\,{-}$u[k]]"
_CLIPPED = r"${theta.input_gain}[k+1] \leftarrow \mathrm{clip}(\mathrm{diag}\,${theta.input_gain}[k+1])"
_SMOOTHED = (
    r"$phi_bar[k] = \mathrm{lowpass}_{${smoothing:\tau}}\,$phi[k]",
    r"${target:\zeta}[k] = $theta[k] $phi[k] - $eps[k+1]",
    r"$eps_bar[k+1] = $theta[k] $phi_bar[k] - \mathrm{lowpass}_{$smoothing}\,$target[k]",
)
_PORTS = ("theta", "phi", "eps")


def tuner_formula(
    rule: Sequence[str],
    modifications: Sequence[Modification],
    other_estimates: Sequence[str],
    *,
    scale: bool,
    smoothing: bool,
    input_gain: bool,
) -> list[str]:
    """Return the lines of the whole formula, given those of the `rule` and the options in use."""
    lines: list[str] = []
    current_names: dict[str, str] = {}  # the names that have replaced phi and eps so far
    if input_gain:
        lines += [GAIN_COLUMNS, _WIDENED]
        current_names["phi"] = "psi"
    if smoothing:
        lines += [renamed(line, current_names) for line in _SMOOTHED]
        current_names = {"phi": "phi_bar", "eps": "eps_bar"}
    smoothed = dict(current_names)  # `holds` and `adjust` see ε before any modification has changed it
    after: list[str] = []  # the lines that follow the rule
    for index, modification in enumerate(modifications):
        own = _own_lines(modification, index)
        if not own:
            after.append(r"\mathrm{modified}")
        elif _overrides(modification, "error"):
            lines += [renamed(line, current_names) for line in own]
            error = f"error_{index}"
            if error in symbols_of(own, {}):
                current_names["eps"] = error
        elif _overrides(modification, "holds"):
            lines += [renamed(line, smoothed) for line in own]
        else:
            after += [renamed(line, smoothed) for line in own]
    lines += _rule_lines(rule, current_names, scale)
    if input_gain:
        after.append(_CLIPPED)
    if after and rule:
        after += [rf"\mathrm{{and\ likewise}}\ ${name}[k+1]" for name in other_estimates]
    return lines + after


def _rule_lines(rule: Sequence[str], current_names: dict[str, str], scale: bool) -> list[str]:
    """Return the rule's lines, rewritten for the scale and for the current names of φ and ε."""
    lines = list(rule)
    if scale and DIRECTION in lines:
        lines = [_SCALE, *(_SCALED_DIRECTION if line == DIRECTION else line for line in lines)]
    elif scale:
        lines = [_SCALE, _SCALED_RULE, *lines]
    lines = [renamed(line, current_names) for line in lines]
    if current_names and rule and not all(map(names_its_symbols, rule)):
        # Symbols in plain TeX can't be renamed, so add a line that states the replacements.
        swaps = r",\ ".join(rf"${new}\ \mathrm{{for}}\ ${old}" for old, new in current_names.items())
        lines.insert(0, rf"\mathrm{{with}}\ {swaps}")
    return lines


def _own_lines(modification: Modification, index: int) -> list[str]:
    """Return a modification's lines, with `index` added to its parameters' names to keep them distinct."""
    lines = stated_formula(modification)
    symbols = symbols_of(lines, {})
    names = {name: f"{name}_{index}:{tex}" for name, tex in symbols.items() if name not in _PORTS}
    return [renamed(line, names) for line in lines]


def _overrides(modification: Modification, method: str) -> bool:
    return getattr(type(modification), method) is not getattr(Modification, method)
