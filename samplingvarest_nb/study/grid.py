"""From the arguments of `compare` to one checked plan per design."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core import checks, columns
from .._core.errors import warn
from ..designs import Custom, Design, Given
from ..sample import request
from ..sample.frame import Frame, population_table
from ..variance.batch import Batch, counts_certain
from ..variance.catalogue import by_name
from ..variance.methods import Method
from ..variance.pairs import PairForm
from ..weighting.calibration import Calibration
from ..weighting.controls import Reader
from .plan import Item, Plan
from .truth import Census, make_cells

_PILOT = 32


def _distinct(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return found


def _named(argument: str, given: Any, convert: Any, name_of: Any) -> dict[str, Any]:
    """One, a list or a mapping, as a mapping from distinct names."""
    is_named = isinstance(given, Mapping)
    values = [convert(v) for v in request.as_list(argument, given.values() if is_named else given)]
    return dict(
        zip(_distinct(map(str, given) if is_named else map(name_of, values)), values, strict=True)
    )


def named_designs(designs: Any, population: Any, pik: Any) -> dict[str, Design]:
    if pik is not None:
        pik = columns.column(columns.as_frame(population, "population"), pik, "pik")

    def convert(design: Any) -> Design:
        if isinstance(design, Design):
            return design
        if isinstance(design, type | str) or not (callable(design) or request.is_several(design)):
            raise ValueError(f"expected a design such as designs.MaxEntropy(pik), not {design!r}")
        if pik is None:
            raise ValueError(
                "a sampler or an array of samples needs its inclusion probabilities: pik="
            )
        return Custom(design, pik) if callable(design) else Given(design, pik)

    is_list = isinstance(designs, list | tuple) and len(designs) > 0
    are_samples = isinstance(designs, np.ndarray) or (is_list and np.ndim(designs[0]) == 1)
    return _named("designs", [designs] if are_samples else designs, convert, repr)


@dataclass
class Options:
    level: float
    interval: str
    joint: Any
    calibrate: Any
    certainty: str
    lonely: str
    keep_replicates: bool
    incompatible: str


class Grid:
    """Designs × statistics × methods on one population."""

    def __init__(
        self,
        population: Any,
        designs: dict[str, Design],
        statistics: Any,
        methods: Any,
        options: Options,
    ) -> None:
        self.designs, self.options = designs, options
        for design in designs.values():
            population = population_table(population, design)
        self.methods: dict[str, Method] = _named(
            "methods", methods, lambda method: by_name(method)._for_data(population), repr
        )
        named = _named("statistics", statistics, request.as_statistic, repr)
        self.items = [self._item(population, name, statistic) for name, statistic in named.items()]
        calibration, self.equations = options.calibrate, None
        if calibration is not None:
            calibration = (
                calibration if isinstance(calibration, Calibration) else Calibration(calibration)
            )
            self.equations = calibration._equations(Reader(population), is_population=True)
        checks.choice("value of incompatible", options.incompatible, ("error", "skip"))
        checks.choice("interval", options.interval, request.INTERVALS)

    def _item(self, population: pd.DataFrame, name: str, statistic: Any) -> Item:
        outputs = [name + output.removeprefix(statistic.name) for output in statistic.outputs]
        values = [
            columns.numeric(population, column, statistic.name) for column in statistic.columns
        ]
        return Item(statistic, outputs, values, self.methods)

    def _joint(self, name: str) -> Any:
        joint = self.options.joint
        if not isinstance(joint, Mapping):
            return joint
        by_design = {str(key): value for key, value in joint.items()}
        for key in by_design:
            checks.choice("design in joint", key, self.designs)
        return by_design.get(name, "exact")

    def fingerprint(self) -> dict[str, str]:
        options, equations = self.options, self.equations
        parts: dict[str, Iterable[Any]] = {
            "population": [column for item in self.items for column in item.columns],
            "designs": [f"{name} {design._identity()}" for name, design in self.designs.items()],
            "statistics": [f"{item.outputs} {item.statistic.identity}" for item in self.items],
            "methods": [f"{name} {method._identity}" for name, method in self.methods.items()],
            "joint": [
                j if isinstance(j, str) else np.asarray(j, float)
                for j in map(self._joint, self.designs)
            ],
            "calibration": [] if equations is None else vars(equations).values(),
        }
        plain = ("level", "interval", "certainty", "lonely", "keep_replicates")
        return {name: _digest(items) for name, items in parts.items()} | {
            name: str(getattr(options, name)) for name in plain
        }

    def plans(self, root: int, is_exact: bool) -> list[Plan]:
        """Raises, before any replicate is run, with every combination that cannot be."""
        faults: list[str] = []
        plans = [self._plan(name, root, faults) for name in self.designs]
        plans = [plan for plan in plans if plan.items]
        if faults:
            message = "\n".join(["these combinations cannot run:", *faults])
            if self.options.incompatible == "error" or not plans:
                raise ValueError(message + '\nincompatible="skip" leaves them out' * bool(plans))
            warn(message)
        for plan in plans:
            plan.support = plan.frame.design._support() if is_exact else None
        return plans

    def _plan(self, name: str, root: int, faults: list[str]) -> Plan:
        options, design, joint = self.options, self.designs[name], self._joint(name)
        settings = counts_certain(options.certainty), options.lonely
        frame = Frame(design, joint, *settings, tabulate=True)
        lacks_joint = frame.joint == "exact" and not design.has_exact_joint
        if lacks_joint or not any(isinstance(m._form, PairForm) for m in self.methods.values()):
            frame = Frame(design, "hajek", *settings)
        plan = Plan(
            name,
            frame,
            [],
            self.equations,
            options.level,
            options.interval,
            root,
            options.keep_replicates,
        )
        probe = frame.batch(plan.draws(0, _pilot_size(plan)))
        for item in self.items:
            methods = {}
            for label, method in item.methods.items():
                try:
                    _require_runnable(item, method, probe, lacks_joint)
                    methods[label] = method
                    request.warn_of_bias(item.statistic, method, probe)
                except ValueError as error:
                    faults.append(f"  {name} × {item.statistic} × {label}: {error}")
            if methods:
                plan.items.append(item._replace(methods=methods))
        return plan


def _require_runnable(item: Item, method: Method, probe: Batch, lacks_joint: bool) -> None:
    request.require_applicable(item.statistic, method, probe)
    if lacks_joint and isinstance(method._form, PairForm):
        raise ValueError(
            'the design has no exact joint probabilities; pass joint="hajek" to approximate them'
        )
    # Under a random size, a lonely stratum is bad luck, and counts as an undefined estimate.
    if request.is_stopped_by_lonely(method, probe) and not probe.is_random_size:
        raise probe.lonely_error()


def _pilot_size(plan: Plan) -> int:
    design = plan.frame.design
    available = design._samples.reps if isinstance(design, Given) else _PILOT
    enumerated = _PILOT if plan.support is None else plan.support.draws.reps
    return min(_PILOT, max(plan.block, 4), available, enumerated)


def standardise(plans: list[Plan]) -> None:
    """Give each plan its cells."""
    censuses: dict[str, Census] = {}
    for plan in plans:
        plan.cells = make_cells(plan, plan.batch(0, _pilot_size(plan)), censuses)


def _digest(items: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for item in items:
        digest.update(
            np.ascontiguousarray(item).data if isinstance(item, np.ndarray) else repr(item).encode()
        )
    return digest.hexdigest()
