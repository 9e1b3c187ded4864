"""The `[community]` table of a study, checked against its tariff and its prosumers."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from market.devices.kinds import kind_names
from market.devices.table import Devices
from market.methods.registry import METHODS
from market.model.community import SUPPLY_DEMAND, Community
from market.model.feeder import Feeder
from scenarios.inputs.study.keys.community import DYNAMIC, EQUAL
from scenarios.inputs.study.values import suggestion
from scenarios.inputs.tabular.table import listing, quote


def community_problems(
    tables: Mapping[str, Any], devices: Devices | None, has_own_method: bool
) -> Iterator[str]:
    """Without `devices`, the members' names go unchecked."""
    if (table := tables["community"]) is None:
        return
    yield from _price_problems(table["price"], tables["tariff"])
    if has_own_method:
        yield (
            "a community's members pay the retailer's prices, so a method of your own cannot "
            "offer them others. Remove [community], or use a built-in method."
        )
    if devices is None:
        return
    members = list(devices.prosumer_names)
    if not members:
        yield "the community has no members. Name a device table in prosumers.devices."
    for name in table["keys"] if members and isinstance(table["keys"], Mapping) else ():
        if name not in members:
            yield (
                f"community.keys names {quote(name)}, who is no member.{suggestion(name, members)} "
                f"The members are the study's prosumers: {listing(map(quote, members))}."
            )


def _price_problems(price: str | float, tariff: Mapping[str, Any]) -> Iterator[str]:
    buy, sell = tariff["energy_per_mwh"], tariff["feed_in_per_mwh"]
    for name, verb, example in (
        ("energy_per_mwh", "charges", 300),
        ("feed_in_per_mwh", "pays", 80),
    ):
        if tariff[name] is None:
            yield (
                f"[community] needs tariff.{name}, which is what the retailer {verb}. Under "
                f"[tariff], add a line such as {name} = {example}."
            )
    if buy is None or sell is None:
        return
    retail = f"tariff.feed_in_per_mwh = {sell:g}", f"tariff.energy_per_mwh = {buy:g}"
    if sell > buy:
        yield "{} is above {}, so sharing would only lose money. Correct one.".format(*retail)
    elif price == SUPPLY_DEMAND and sell < 0:
        yield f'community.price = "{price}" is not defined for {retail[0]}. Choose another price.'
    elif not isinstance(price, str) and not sell <= price <= buy:
        yield (
            f"community.price = {price:g} must lie between {retail[0]} and {retail[1]}, or one "
            "side would lose by sharing. All three are per MWh."
        )


def community_of(tables: Mapping[str, Any], devices: Devices) -> Community | None:
    if (table := tables["community"]) is None:
        return None
    given, members, tariff = table["keys"], devices.prosumer_names, tables["tariff"]
    shares = given if isinstance(given, Mapping) else {}
    keys = np.array([shares.get(name, (given == EQUAL) / len(members)) for name in members])
    return Community(
        retail_per_mwh=tariff["energy_per_mwh"],
        feed_in_per_mwh=tariff["feed_in_per_mwh"],
        keys=None if given == DYNAMIC else keys,
        price=table["price"],
        network_discount=table["network_discount"],
    )


def with_shared_batteries(devices: Devices, community: Community | None) -> Devices:
    """A battery with no demand behind its meter serves the community."""
    if community is None or not community.shares_energy:
        return devices
    kinds = kind_names(devices)
    demands = devices.sum_by_prosumer(
        np.where(np.isin(kinds, ["battery", "pv", "generator"]), 0.0, 1.0)
    )
    is_alone = (kinds == "battery") & (demands[devices.prosumer] == 0) & np.isnan(devices.profile)
    return devices.with_values(is_shared=is_alone | (devices.is_shared > 0))


def community_notes(tables: Mapping[str, Any], feeder: Feeder) -> Iterator[str]:
    if (table := tables["community"]) is None:
        return
    tariff, method = tables["tariff"], METHODS[tables["market"]["method"]]
    if any(tables["series"][role] is None for role in ("price", "load", "pv")):
        yield (
            "The members pay the retailer's prices, whatever the price series. Only devices "
            "without a profile follow the load and PV series."
        )
    if table["network_discount"] and not (tariff["network_per_mwh"] or tariff["windows"]):
        yield "community.network_discount has no effect without tariff.network_per_mwh."
    if method.sets_local_prices and table["keys"] != DYNAMIC:
        yield (
            f"The method {method.name} schedules as if all surplus were shared, which only "
            'community.keys = "dynamic" does.'
        )
    if method.sets_local_prices and not method.runs_on_agents and feeder.has_lines:
        yield f"The method {method.name} plans with the passive customers in the community's pool."
