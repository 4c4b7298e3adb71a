"""The default solver."""

from bpr_cli.core.inference.solver import Solver
from bpr_cli.core.operators.layout import Layout
from bpr_cli.core.priors import PENALTIES
from bpr_cli.core.solvers.bayes import Bayes
from bpr_cli.core.solvers.ml import Ml

# Past this n, factoring an n × n matrix in every iteration costs more than bayes gains.
MAX_BAYES_SIDE = 2048


class AutoSolver(Bayes):
    """The instrument's own solver, else bayes where it fits, else ml. Results name it."""

    name = "auto"

    def refusal(self, layout: Layout) -> str | None:
        chosen = self.delegate(layout)
        unused = self.model_dump(exclude_defaults=True).keys() - type(chosen).model_fields.keys()
        if unused:
            return f"here it stands for {chosen.name}, which has no option {min(unused)}"
        return chosen.refusal(layout)

    def delegate(self, layout: Layout) -> Solver:
        if layout.solver and self.prior in ("gaussian", *PENALTIES):
            from bpr_cli.core.solvers import SOLVERS

            kind = SOLVERS.find(layout.solver)
            return kind(**self.model_dump(include=set(kind.model_fields), exclude_defaults=True))
        fits = layout.n <= MAX_BAYES_SIDE if layout.is_worth_forming else layout.gram != "full"
        if fits or self.has_prior:
            return Bayes(**self.model_dump()).delegate(layout)
        return Ml(**self.model_dump(exclude={"prior"}))
