"""The register of post-processing methods."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from postforecasts.core.errors import require, require_known
from postforecasts.core.table import as_list
from postforecasts.methods import auto, cqr, online, pit, pretrained, qsa
from postforecasts.methods.harm.seasons import Limit
from postforecasts.methods.method import Method
from postforecasts.methods.options import Options
from postforecasts.methods.own.by_forecast import UserFunction, from_function

MethodLike = str | Method | UserFunction

_PRETRAINED = pretrained.with_coefficients()
_BUILT_IN = (
    Method("cqr", cqr.cqr, own_size=True),
    Method("cqr_asymmetric", cqr.cqr_asymmetric, own_size=True),
    Method("cqr_multiplicative", cqr.cqr_multiplicative),
    Method("qsa_uniform", qsa.qsa_uniform),
    Method("qsa_flexible_symmetric", qsa.qsa_flexible_symmetric),
    Method("qsa_flexible", qsa.qsa_flexible),
    Method("cqr_pooled", cqr.cqr, Options(pool=True, scale="sqrt"), own_size=True),
    Method("qsa_pooled", qsa.qsa_flexible_symmetric, Options(pool=True, scale="sqrt", shrinkage=0.25)),
    Method("aci", online.aci),
    Method("quantile_tracking", online.quantile_tracking),
    Method("pit", pit.pit, fixed_pool=("location",)),
    Method("auto", auto.auto, fixed_pool=("location", "horizon")),
    _PRETRAINED,
    replace(_PRETRAINED, name="guarded", limit=Limit(), limit_is_built_in=True),
)
_LIMIT_OPTIONS = ("max_harm", "season_start")
_REGISTER = {method.name: method for method in _BUILT_IN}

#: The six methods of Herp and Beck (2022).
STUDY_METHODS = tuple(method.name for method in _BUILT_IN[:6])


def available_methods() -> list[str]:
    """The names that :func:`update_predictions` accepts: the built-in methods, then any that you registered.

    The whole list runs under either protocol. ``pretrained`` and ``guarded`` stay in real time under ``one_step``.

    Example:
        >>> available_methods()[:3]
        ['cqr', 'cqr_asymmetric', 'cqr_multiplicative']
    """
    return list(_REGISTER)


def register_method(name: str, function: UserFunction | Method) -> None:
    """Give a method of your own a name, for the rest of the session.

    ``function`` is the result of :func:`by_round` or :func:`configure`, or a function of one forecast. That is
    called as ``function(quantiles, levels, past_quantiles, past_outcomes)`` with shapes (K,), (K,), (n, K) and (n,),
    and returns the K adjusted quantiles. It sees only its own series, and is not called for a forecast with fewer
    than ``min_history`` known outcomes; a warning counts those. Any of the three may also be passed to
    :func:`update_predictions` directly.

    Example:
        >>> def unbiased(quantiles, levels, past_quantiles, past_outcomes):
        ...     return quantiles + (past_outcomes - past_quantiles[:, len(levels) // 2]).mean()
        >>> register_method("unbiased", unbiased)
        >>> available_methods()[-1]
        'unbiased'
    """
    require(name not in [method.name for method in _BUILT_IN], f"{name!r} is built in. Choose another name.")
    if isinstance(function, Method):
        _REGISTER[name] = replace(function, name=name)
    else:
        _REGISTER[name] = from_function(name, function)


def configure(method: MethodLike, name: str | None = None, **options: Any) -> Method:
    """A method with its own name and options, so that one run can hold several settings.

    Args:
        method: A name from :func:`available_methods`, or a method of your own.
        name: What the results call it; by default its own name.
        **options: Fields of :class:`Options`. ``max_harm`` and ``season_start`` put it under a limit on harm, as in
            :func:`update_predictions`.

    Example:
        >>> configure("cqr", name="cqr_recent", window=8).options.window
        8
    """
    max_harm = options.pop("max_harm", None)
    season_start = options.pop("season_start", None)
    chosen = _with_limit(_as_method(method), max_harm, season_start)
    updated = chosen.options.updated(options)  # checked even for a method that has no options
    if chosen.fixed_pool is None:
        chosen = replace(chosen, options=updated)
    return replace(chosen, name=name or chosen.name)


def _as_method(method: MethodLike) -> Method:
    if isinstance(method, Method):
        return method
    if callable(method):
        return from_function(getattr(method, "__name__", "custom"), method)
    require_known("method", method, _REGISTER)
    return _REGISTER[method]


def _with_limit(method: Method, max_harm: float | None, season_start: str | None) -> Method:
    """``season_start`` alone changes a limit, and does not set one."""
    limit = method.limit or Limit()
    if season_start is not None:
        limit = replace(limit, season_start=season_start)
    if max_harm is not None:
        return replace(method, limit=replace(limit, max_harm=max_harm), limit_is_built_in=False)
    if method.limit is None:
        return method
    return replace(method, limit=limit)


def resolve(methods: MethodLike | Iterable[MethodLike], options: dict[str, Any]) -> list[Method]:
    """A limit on harm holds for all the methods, and the other options for those that are not configured yet."""
    configure(_PRETRAINED, **options)  # checks them, even if no method takes them
    limit = {key: options[key] for key in _LIMIT_OPTIONS if key in options}
    chosen = []
    for method in as_list(methods):
        if isinstance(method, Method):
            chosen.append(configure(method, **limit))
        else:
            chosen.append(configure(method, **options))
    names = ["original", *(method.name for method in chosen)]
    require(
        len(set(names)) == len(names),
        f"Methods need distinct names other than 'original', but these are {names[1:]}. "
        "`configure(method, name=...)` renames one.",
    )
    return chosen
