"""What a route asks of its caller, and which of its responses are charged for."""

import copy
import inspect
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias, get_args

from ._paths import checked_id
from ._resource import checked_url
from ._wire import fits_a_header, given

MAX_COST = 1_000_000_000
LONGEST_TAG = 64
# A host name has at most 253 characters. A longer origin is sent as none, since a part of it could be another origin.
LONGEST_ORIGIN = 300

Charging: TypeAlias = Literal["all", "served", "success"]
Unreported: TypeAlias = Literal["zero", "estimate"]
CreditsOf: TypeAlias = Callable[[Any], int | Awaitable[int]]
TextOf: TypeAlias = Callable[[Any], str | None | Awaitable[str | None]]


@dataclass(frozen=True)
class Policy:
    """The options `charge` and `unreported`. `None` leaves one to the middleware, and then to its default."""

    charge: Charging | None = None
    unreported: Unreported | None = None

    def __post_init__(self) -> None:
        if self.charge not in (None, *get_args(Charging)):
            raise ValueError('charge must be "all", "served" or "success"')
        if self.unreported not in (None, *get_args(Unreported)):
            raise ValueError('unreported must be "zero" or "estimate"')

    def over(self, defaults: "Policy") -> "Policy":
        return Policy(self.charge or defaults.charge, self.unreported or defaults.unreported)


@dataclass(frozen=True, init=False)
class Rule:
    """What a route asks of its caller: all of `scopes`, and a plan that has `feature`.

    It costs `cost` credits, or 1. With `estimate`, that much is charged at first, and is replaced by what the
    handler reports. `tag` labels the charge. `key_id` names the key of a caller whom you have authenticated yourself,
    and any key in the request is then ignored. Each of those four may be a function of the request.
    With `count=False` nothing is charged, and the request counts only against the key's rate limit.
    With `public`, a client with no key gets the public tier, where that is on.
    `resource` is your API's URL. A token that is bound to a resource passes only a rule that names it.
    `charge` and `unreported` replace the middleware's options for this route.
    """

    asked: Mapping[str, Any]
    _functions: Mapping[str, Callable[[Any], Any]]
    _policy: Policy

    def __init__(
        self,
        *scopes: str,
        feature: str | None = None,
        cost: int | CreditsOf | None = None,
        estimate: int | CreditsOf | None = None,
        public: bool = False,
        tag: str | TextOf | None = None,
        key_id: str | TextOf | None = None,
        count: bool = True,
        resource: str | None = None,
        charge: Charging | None = None,
        unreported: Unreported | None = None,
    ) -> None:
        if not all(isinstance(scope, str) and scope for scope in scopes):
            raise TypeError('Give each scope as a string: Rule("orders:read", "orders:write")')
        if feature is not None and not (isinstance(feature, str) and feature):
            raise TypeError("feature must be a feature's name")
        if estimate is not None and cost is not None:
            raise ValueError("Give cost or estimate, not both")
        if not isinstance(count, bool):
            raise TypeError("count must be True or False")
        if estimate is not None and not count:
            raise ValueError("A rule with count=False makes no charge, so it takes no estimate")
        asked, functions = given(scopes=list(scopes), feature=feature, public=public is True), {}
        if not count:
            asked["count"] = False
        if resource is not None:
            asked["resource"] = checked_url("resource", resource)
        for name, value in given(cost=cost, estimate=estimate, tag=tag, key_id=key_id).items():
            if callable(value):
                functions[name] = value
            else:
                asked |= _fields(name, value)
        object.__setattr__(self, "asked", asked)
        object.__setattr__(self, "_functions", functions)
        object.__setattr__(self, "_policy", Policy(charge, unreported))

    def _for(self, request: object) -> Self:
        """The rule with each function replaced by its value for this request."""
        return self._with({name: function(request) for name, function in self._functions.items()})

    async def _for_async(self, request: object) -> Self:
        values = {}
        for name, function in self._functions.items():
            value = function(request)
            values[name] = await value if inspect.isawaitable(value) else value
        return self._with(values)

    def _from(self, origin: str | None) -> Self:
        """The rule for a request from this origin. Guards pass it this way, since a client's own `admit` may take no `origin`."""
        is_readable = origin and len(origin) <= LONGEST_ORIGIN and fits_a_header(origin)
        return self._with({"origin": origin}) if is_readable else self

    def _for_key(self, *, in_query: bool) -> Self:
        """Any page can make a browser send a key in a URL, so Keyward locks such failures out apart from others."""
        return self._with({"inQuery": True}) if in_query else self

    def _with(self, values: Mapping[str, Any]) -> Self:
        if not values:
            return self
        fixed, asked = copy.copy(self), dict(self.asked)
        for name, value in values.items():
            asked |= _fields(name, value)
        object.__setattr__(fixed, "asked", asked)
        object.__setattr__(fixed, "_functions", {})
        return fixed


def checked_credits(name: str, value: int, least: int) -> int:
    if type(value) is not int or not least <= value <= MAX_COST:
        raise ValueError(f"{name} must be a whole number from {least} to {MAX_COST:,}")
    return value


def _fields(name: str, value: Any) -> dict[str, Any]:
    """One of a rule's values, as verify takes it."""
    if name in ("origin", "resource", "inQuery"):
        return {name: value}
    if name == "key_id":
        return {} if value in (None, "") else {"keyId": checked_id(value, "key")}
    if name == "cost":
        return {"cost": checked_credits(name, value, 0)}
    if name == "estimate":
        return {"cost": checked_credits(name, value, 1), "estimate": True}
    if not isinstance(value, str | None):
        raise TypeError("tag must be a string")
    # A tag may come from the client. A lone surrogate is not JSON to Keyward.
    return {"tag": value[:LONGEST_TAG].encode(errors="replace").decode()} if value else {}
