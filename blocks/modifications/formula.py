"""A tuner's formula: its rule, amid its options and modifications in the order in which they act."""

from collections.abc import Sequence

from ..core.declarations import stated_formula
from ..core.formulas import names_its_symbols, renamed, symbols_of
from .base import Modification

# `TunerBlock.gradient` is ε gᵀ. A rule that starts with this line shows `scale` within it.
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
    """Each stage reads the φ and the ε that the one before it made."""
    lines: list[str] = []
    seen: dict[str, str] = {}  # what stands for phi and eps by now
    if input_gain:
        lines += [GAIN_COLUMNS, _WIDENED]
        seen["phi"] = "psi"
    if smoothing:
        lines += [renamed(line, seen) for line in _SMOOTHED]
        seen = {"phi": "phi_bar", "eps": "eps_bar"}
    smoothed, after = dict(seen), []
    for index, modification in enumerate(modifications):
        own = _own_lines(modification, index)
        if not own:
            after.append(r"\mathrm{modified}")
        elif _overrides(modification, "error"):
            lines += [renamed(line, seen) for line in own]
            if (error := f"error_{index}") in symbols_of(own, {}):
                seen["eps"] = error
        elif _overrides(modification, "holds"):
            lines += [renamed(line, smoothed) for line in own]
        else:
            after += [renamed(line, smoothed) for line in own]
    lines += _rule_lines(rule, seen, scale)
    if input_gain:
        after.append(_CLIPPED)
    if after and rule:
        after += [rf"\mathrm{{and\ likewise}}\ ${name}[k+1]" for name in other_estimates]
    return lines + after


def _rule_lines(rule: Sequence[str], seen: dict[str, str], scale: bool) -> list[str]:
    lines = list(rule)
    if scale and DIRECTION in lines:
        lines = [_SCALE, *(_SCALED_DIRECTION if line == DIRECTION else line for line in lines)]
    elif scale:
        lines = [_SCALE, _SCALED_RULE, *lines]
    lines = [renamed(line, seen) for line in lines]
    if seen and rule and not all(map(names_its_symbols, rule)):  # plain TeX can't follow, so say it
        swaps = r",\ ".join(rf"${new}\ \mathrm{{for}}\ ${old}" for old, new in seen.items())
        lines.insert(0, rf"\mathrm{{with}}\ {swaps}")
    return lines


def _own_lines(modification: Modification, index: int) -> list[str]:
    """Its parameters are its own, whatever another modification calls its."""
    lines = stated_formula(modification)
    symbols = symbols_of(lines, {})
    names = {name: f"{name}_{index}:{tex}" for name, tex in symbols.items() if name not in _PORTS}
    return [renamed(line, names) for line in lines]


def _overrides(modification: Modification, method: str) -> bool:
    return getattr(type(modification), method) is not getattr(Modification, method)
