"""The checks on an estimate, in their order."""

from collections.abc import Iterable
from dataclasses import replace

from bpr_cli.core.checks import evidence
from bpr_cli.core.checks.attempt import Attempt
from bpr_cli.core.checks.misreadings import Misreading, likeliest
from bpr_cli.core.checks.refits import Holdout, check_rivals, hold_out
from bpr_cli.core.findings import Examination, Finding
from bpr_cli.core.inference.likelihood import Likelihood
from bpr_cli.core.inference.search import LikelihoodSolver
from bpr_cli.core.problem import Problem

# An estimate that leaves a smaller share of the readings wrong leaves nothing else to explain.
UNEXPLAINED = 0.005

_AT_ZERO = Finding("solver", "The solver stayed at zero.", "Try another solver.")
_CONJUGATE = Finding(
    "conjugate",
    "Real patterns give a complex signal and its conjugate the same readings, so the estimate may "
    "be either.",
    outcome="noted",
)
_RESTS_ON_PRIOR = Finding(
    "enough readings",
    "The prior stands in for missing readings, so other signals may fit both as well.",
    outcome="undecided",
)
_COULD_BE_LUCK = Finding(
    "held-out readings", "Too few readings were held out to rule out luck.", outcome="undecided"
)


def examine(attempt: Attempt, misreadings: Iterable[Misreading]) -> Examination:
    outcome, x, held = attempt.outcome, attempt.outcome.x, attempt.held
    problem = replace(attempt.problem, detector=attempt.whole.detector.knowing(outcome.last.learnt))
    seen, forecast = problem.intensities(x), outcome.predicted_srer_db
    found = Examination(facts={"consistency": problem.share_reproduced(seen)})
    unexplained = problem.wrong_sides(seen, problem.split).mean()
    del seen
    too_few, ambiguity, holdout = evidence.count(problem), evidence.symmetry(problem), None
    found.add(
        None if x.any() else _AT_ZERO,
        evidence.accuracy(forecast),
        None if attempt.solver.has_prior else too_few,
        _CONJUGATE if problem.layout.hides_conjugate else None,
    )
    if held is not None:
        likelihood = Likelihood(problem, None)
        holdout = hold_out(attempt, likelihood, held, unexplained)
        _check_readings(attempt, problem, holdout, bool(too_few), found)
        # Rivals know no prior, so they would all disagree where only the prior settles x.
        if not (attempt.solver.has_prior and too_few):
            rival = check_rivals(attempt, likelihood, found)
            ambiguity = ambiguity or rival or (None if too_few else evidence.contrast(problem, x))

    if ambiguity:
        found.findings.insert(0, ambiguity)
        found.facts["predicted_srer_db"] = None
    elif held is not None and not found.has_failed and evidence.takes_few_values(problem, x):
        found.facts["predicted_srer_db"], finding = evidence.few_values(forecast)
        found.add(finding)
    elif forecast is not None and (uneven := evidence.uneven_noise(problem, outcome)):
        loss, finding = uneven
        found.facts["predicted_srer_db"] = forecast - loss
        found.add(finding, None if found.has_failed else evidence.accuracy(forecast - loss))

    # Misreadings are worth a try if a check has failed, or the estimate leaves readings wrong.
    is_doubted = found.has_failed or unexplained > UNEXPLAINED
    if held is not None and holdout and is_doubted and too_few not in found.findings:
        tried = (one for one in misreadings if found.has_failed or one.may_pass)
        if cause := likeliest(tried, attempt.whole, attempt.among_all(held), attempt.seed):
            found.blame(cause)
    return found


def _check_readings(
    attempt: Attempt, problem: Problem, holdout: Holdout | None, too_few: bool, found: Examination
) -> None:
    """Whether they measure all of the signal, follow their law, and predict each other."""
    solver, outcome, deficient = attempt.solver, attempt.outcome, evidence.rank(problem)
    found.add(
        evidence.blind_spot(problem) if solver.has_prior else deficient,
        evidence.conditioning(problem) if outcome.predicted_srer_db is None else None,
        evidence.scatter(problem, outcome.x) if isinstance(solver, LikelihoodSolver) else None,
    )
    if holdout:
        found.add(holdout.finding())
        found.facts.update(holdout_accuracy=holdout.accuracy, holdout_baseline=holdout.baseline)
    if too_few or deficient:
        found.add(_RESTS_ON_PRIOR if solver.has_prior else None)
    elif not (holdout and holdout.passes):
        found.add(_COULD_BE_LUCK)
