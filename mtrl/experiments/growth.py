"""What a study gains when it is resumed."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mtrl.basics.arguments import truth
from mtrl.basics.errors import InputError
from mtrl.basics.limits import MAX_RUNS, MAX_VARIANTS
from mtrl.experiments.experiment import Experiment
from mtrl.experiments.solver_choice import listed_solvers
from mtrl.experiments.variant_names import Name
from mtrl_solvers import registry
from mtrl_solvers.validation import whole_number


@dataclass(frozen=True)
class Growth:
    solvers: list[Any]
    seeds: int | None
    """How many it is to have in all."""
    with_controls: bool | None

    @classmethod
    def taken_from(cls, arguments: dict[str, Any]) -> "Growth | None":
        """It removes its own from the arguments."""
        solvers, seeds, controls = (arguments.pop(each.name) for each in dataclasses.fields(cls))
        if solvers is seeds is controls is None:
            return None
        return cls(
            [] if solvers is None else listed_solvers(solvers),
            None if seeds is None else whole_number("seeds", seeds, 1, MAX_RUNS),
            None if controls is None else truth("with_controls", controls),
        )

    def prepare(self, table: Mapping[str, Any], is_study: bool) -> None:
        """Before any problem is built, refuse what the stored table rules out."""
        if not is_study:
            raise InputError(
                "--solvers, --seeds and --with-controls are for a study, and this is a single run; "
                "`mtrl study --config` makes one from its settings.toml"
            )
        if self.seeds is not None and self.seeds < table["seeds"]:
            raise InputError(
                f"the study has {table['seeds']:,} seeds, and cannot lose any; --seeds is how many "
                "it is to have in all"
            )
        if self.with_controls is False and table["with_controls"]:
            raise InputError("the study has controls, and cannot lose them")
        if self.with_controls and not table["transfer"]:
            raise InputError("the study runs without transfer, so it is all controls already")
        stored = {Name.read(each).solver for each in table["solvers"]}
        for solver in (registry.find(each) for each in self.solvers if not isinstance(each, str)):
            if solver.name in stored and solver not in registry.BUILT_IN:
                registry.remember(solver)  # a class that no module holds is stored by name alone

    def of(self, study: Experiment, begun_with: Callable[[list[Any]], Experiment]) -> Experiment:
        """`begun_with` gives the study as it would be, had it named those solvers at first."""
        variants, of_transfer = {each.identity: each for each in study.variants}, study.of_transfer
        if self.solvers:
            whole = begun_with([each.findable_name for each in study.variants] + self.solvers)
            variants |= {v.identity: v for v in whole.variants if v.identity not in variants}
            of_transfer = whole.of_transfer
        whole_number("the number of solvers and variants", len(variants), 1, MAX_VARIANTS)
        grown = dataclasses.replace(
            study,
            variants=tuple(variants.values()),
            of_transfer=of_transfer,
            seeds=self.seeds or study.seeds,
            with_controls=self.with_controls or study.with_controls,
        )
        grown.check()
        return grown
