"""Adding what a command asks for to a study's manifest, unless that would mix runs of things that have changed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import yaml

from bilevel.settings.variant import SOLVER_SEAMS, Variant
from bilevel.study import store
from bilevel.study.environment import PACKAGES, environment
from bilevel.study.naming import named
from bilevel.study.plan import Options, Plan
from bilevel.study.selection import Selection, merged
from bilevel.study.store import REPEATS, shown, without
from bilevel.study.suite import fingerprint
from bilevel.support.errors import InputError


def empty_study() -> dict[str, Any]:
    contents: dict[str, Any] = {"problems": [], "sources": {}, "variants": [], "batches": []}
    return {"format": store.FORMAT, "title": Options.title, **contents, "environment": environment()}


def with_stored_names(plan: Plan, study: dict[str, Any]) -> Plan:
    """A stored problem keeps its name, also when a new file of the same name joins it."""
    stored = {repr(source): name for name, source in study.get("sources", {}).items()}
    names = {entry.name: stored.get(repr(entry.origin), entry.name) for entry in plan.problems}
    if len(set(names.values())) < len(names):
        return plan
    problems = [replace(entry, name=names[entry.name]) for entry in plan.problems]
    fingerprints = [{names[name]: own[name] for name in names} for own in plan.fingerprints]
    return replace(plan, problems=problems, fingerprints=fingerprints)


def refuse_changes(study: dict[str, Any], plan: Plan, advice: str) -> None:
    """Raise if the plan's runs would not be comparable with the stored ones."""
    if change := next(_changes(study, plan, [_described(variant) for variant in plan.variants]), None):
        raise InputError(f"{plan.out} holds a different study: {change}. {advice}")


def grow(study: dict[str, Any], plan: Plan) -> list[int]:
    """Enter the plan in the manifest. Returns the place of each of its variants among the stored ones."""
    refuse_changes(study, plan, "Choose another out=, or delete that folder")
    wanted, stored = [_described(variant) for variant in plan.variants], study["variants"]
    places = _places(stored, wanted)
    for place, new, variant, fingerprints in zip(places, wanted, plan.variants, plan.fingerprints, strict=True):
        if place == len(stored):
            stored.append(new | {"fingerprints": {}, "planned": {}})
        old = stored[place]
        most = {key: max(old["settings"][key], new["settings"][key]) for key in REPEATS}
        old["choices"] = {key: most.get(key, value) for key, value in (old["choices"] | new["choices"]).items()}
        old["settings"] |= most
        old["config_dirs"] = new["config_dirs"]
        old["fingerprints"] |= fingerprints
        old["planned"] |= {name: max(old["planned"].get(name, 0), variant.run.repeats) for name in fingerprints}
    study["sources"] |= {entry.name: entry.origin for entry in plan.problems}
    study["problems"] = list(study["sources"])
    if plan.options.title != Options.title:
        study["title"] = plan.options.title
    return places


def enter_report(study: dict[str, Any], plan: Plan) -> None:
    """Enter what only the report needs. What could not be reported is refused now, and not after the runs."""
    if not set.intersection(*(set(variant["planned"]) for variant in study["variants"])):
        raise InputError(f"{plan.out} holds variants that share no problem with these; name them too, or another out=")
    loaded = {entry.source for entry in plan.problems}
    study["passed_over"] = without(study.get("passed_over", {}), loaded) | plan.passed_over
    study["report"] = merged(study.get("report", {}), plan.options.report)
    Selection(study["report"], named(study), study["problems"])


def with_new_settings(study: dict[str, Any]) -> dict[str, Any]:
    """A setting that a shipped component has gained since the study was stored had its default there."""
    for variant in (variant for variant in study["variants"] if "config" in variant):
        # None of the user's code is run for this, so their components keep the settings that were stored.
        own = {key.partition(".")[0] for key, value in variant["settings"].items() if _is_users(key, value)}
        with suppress(InputError):
            today = Variant({}, without(yaml.safe_load(variant["config"]), own), []).settings
            gained = {key: value for key, value in today.items() if key.partition(".")[0] not in own}
            if "solver" in own:
                gained = {key: value for key, value in gained.items() if key.partition(".")[0] not in SOLVER_SEAMS}
            variant["settings"] |= without(gained, variant["settings"])
    return study


def _is_users(key: str, value: object) -> bool:
    """Whether the setting marks a component of the user's, or a list of members with one."""
    return key.endswith(".source") or "(source=" in str(value)


def _described(variant: Variant) -> dict[str, Any]:
    def is_json(value: object) -> bool:
        return value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))

    return {
        "choices": {key: value if is_json(value) else str(value) for key, value in variant.choices.items()},
        "settings": dict(variant.settings),
        "config": yaml.safe_dump(variant.config, default_flow_style=True, width=math.inf).strip(),  # JSON has no inf
        "config_dirs": [str(folder) for folder in variant.folders],
    }


def _places(stored: list[dict[str, Any]], wanted: list[dict[str, Any]]) -> list[int]:
    """Equal settings make the same variant. Where several have them, the one that was asked for alike is taken."""
    likenesses = (
        lambda v: (v["settings"], v["choices"]),
        lambda v: (without(v["settings"], REPEATS), without(v["choices"], REPEATS)),
        lambda v: without(v["settings"], REPEATS),
    )
    places: dict[int, int] = {}
    for likeness in likenesses:
        free = {place: likeness(old) for place, old in enumerate(stored) if place not in places.values()}
        for i, new in enumerate(map(likeness, wanted)):
            if i not in places and (alike := [place for place, old in free.items() if old == new]):
                places[i] = alike[0]
                del free[alike[0]]
    fresh = iter(range(len(stored), len(stored) + len(wanted)))
    return [places[i] if i in places else next(fresh) for i in range(len(wanted))]


def _changes(study: dict[str, Any], plan: Plan, wanted: list[dict[str, Any]]) -> Iterator[str]:
    now = environment()
    for name in (name for name in PACKAGES if name != "bilevel"):  # the report says where releases are mixed
        if (was := study["environment"].get(name, now[name])) != now[name]:  # an earlier release used fewer packages
            yield f"it ran with {name} {was}, and this is {now[name]}"
    if "batches" not in study:
        yield "an earlier release stored it"
    for old in study["variants"]:
        for new in wanted:
            yield from _changed_settings(old, new)
    yield from _changed_problems(study, plan)


def _changed_settings(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """A setting that differs although no choice does was changed in a file."""
    before, now = without(old["choices"], REPEATS), without(new["choices"], REPEATS)
    for key in {**old["settings"], **new["settings"]}:
        if key in REPEATS or (was := old["settings"].get(key)) == new["settings"].get(key):
            continue
        component, group = key.removesuffix(".source"), key.partition(".")[0]
        is_same_option = group in before and all(before.get(k) == now.get(k) for k in (group, "method", key))
        if key.endswith(".source") and old["settings"].get(component) == new["settings"].get(component):
            yield f"the file that defines your {component} component has changed"
        elif before == now or is_same_option:
            yield f"{key} was {shown(was)}, and is now {shown(new['settings'].get(key))}"


def _changed_problems(study: dict[str, Any], plan: Plan) -> Iterator[str]:
    """Each problem is compared under the parameters that its stored runs had."""
    known = {repr(v.run.parameters): dict(own) for v, own in zip(plan.variants, plan.fingerprints, strict=True)}
    for old in study["variants"]:
        parameters = yaml.safe_load(old["config"]).get("parameters", {})
        now = known.setdefault(repr(parameters), {})
        for entry in (entry for entry in plan.problems if entry.name in old["fingerprints"]):
            if entry.name not in now:
                now[entry.name] = fingerprint(entry.load(parameters))
            if now[entry.name] != old["fingerprints"][entry.name]:
                yield f"the problem {entry.name} has changed"
