"""Architectures from their tables."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ... import reliability
from ...detection import threshold_for
from ...reliability.bank import ResidualBank, design_bank
from ...reliability.triplex import triplex_reliability
from ...rules import Rule
from ..spec.systems import Bank, ComponentTable
from ..wording import nearest
from .plants import as_flown, poles_of

if TYPE_CHECKING:
    from .design import Design


def build_architecture(design: "Design", name: str) -> Any:
    """Return a structure, or the result of an architecture that has monitors."""
    table, key = design.study.table("architectures", name), ("architectures", name)
    options: dict[str, Any] = {"duration": design.window(*key), **design.accuracy}
    match table.kind:
        case "duplex":
            lives = design.lifetime(table.primary), design.lifetime(table.backup)
            return reliability.duplex_reliability(
                design.monitor(table.monitor), *lives, common_cause=table.common_cause, **options
            )
        case "ftc":
            components = [_component(design, *item) for item in table.components.items()]
            return reliability.ftc_reliability(components, **options)
        case "triplex":
            rule = design.rule_on(table.rule, table.sensors)
            if key in design.levels:
                rule = rule.at_level(design.levels[key][0])
            else:
                options["nuisance"] = table.nuisance
            options |= table.given("common_cause", *table.DEADLINES)
            result = triplex_reliability(
                design.residual(table.sensors), rule, *_failures(design, table), **options
            )
            if table.nuisance:
                design.levels[key] = [result.rule.level]
            return result
        case "bank":
            deadline = table.given(*table.DEADLINES)
            faults, lifetimes = _failures(design, table)
            parts = design.bank(name).components(
                bank_rules(design, name), faults, lifetimes, **deadline, **options
            )
            return reliability.ftc_reliability(parts, **options)
        case "simplex":
            return reliability.series(design.lifetime(table.lifetime))
    parts = [
        design.lifetime(part) if part in design.study.lifetimes else design.architecture(part)
        for part in table.parts
    ]
    if table.kind == "k_out_of_n":
        return reliability.k_out_of_n(table.k, parts)
    return reliability.series(parts) if table.kind == "series" else reliability.parallel(parts)


def build_bank(design: "Design", table: Bank) -> ResidualBank:
    """Design a bank, and put it on the plant that it is judged on."""
    plant, signatures = design.plant(table.plant), None
    if table.signatures is not None:
        for fault in {x for row in table.signatures for x in row}.difference(plant.faults):
            way_out = nearest(fault, plant.faults)
            raise ValueError(f"signatures: The plant has no fault {fault!r}. {way_out}")
        signatures = [[fault in row for fault in plant.faults] for row in table.signatures]
    bank = design_bank(plant, signatures, poles=poles_of(table))
    return as_flown(design, table, bank, plant.dt) if table.given("on", "controller") else bank


def bank_rules(design: "Design", name: str) -> list[Rule]:
    """Return the rule of each residual of a bank. They share any budget equally."""
    table, key = design.study.table("architectures", name), ("architectures", name)
    bank, rules = design.bank(name), [design.rule_on(entry) for entry in table.rules]
    rules = rules * len(bank) if len(rules) == 1 else rules
    if table.nuisance is None:
        return rules
    if key not in design.levels:
        share, window = table.nuisance / len(bank), design.window(*key)
        design.levels[key] = [
            threshold_for(residual, share, rule=rule, duration=window, **design.accuracy)
            for residual, rule in zip(bank.residuals, bank._rules(rules), strict=True)
        ]
    return [rule.at_level(x) for rule, x in zip(rules, design.levels[key], strict=True)]


def _failures(design: "Design", table: Any) -> tuple[Any, Any]:
    """Return the faults and the lifetimes, nested as their names are."""

    def built(names: Any, build: Callable[[str], Any]) -> Any:
        return build(names) if isinstance(names, str) else [built(x, build) for x in names]

    return built(table.faults, design.fault), built(table.lifetimes, design.lifetime)


def _component(design: "Design", name: str, table: ComponentTable) -> reliability.Component:
    monitor = None if table.monitor is None else design.monitor(table.monitor)
    leaks: Any = None
    if table.leaks is not None:
        leaks = {into: design.fault(fault) for into, fault in table.leaks.items()}
    return reliability.Component(
        name, design.lifetime(table.lifetime), monitor, covered=table.covered, leaks=leaks
    )
