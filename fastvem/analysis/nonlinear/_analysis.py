"""The Newton analysis: follows a load path, and makes a Solution of each level that the user asked for."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from typing import NamedTuple

from fastvem._errors import ConvergenceError, ModelWarning, NotHeldError, counted, warn
from fastvem.analysis._inertia_relief import InertiaRelief, with_pins
from fastvem.analysis._static import refuse_unsupported, solution_from, without_axis_reactions
from fastvem.analysis.nonlinear._diagnosis import failure_message, path_warnings
from fastvem.analysis.nonlinear._equilibrium import Equilibrium, inner
from fastvem.analysis.nonlinear._newton import Cause, Converged, StepFailed
from fastvem.analysis.nonlinear._path import Leg, Level
from fastvem.analysis.nonlinear._stepping import Stepper
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._model import DiscreteModel
from fastvem.materials._nonlinear import ElastoPlastic
from fastvem.materials._user import UserDefined
from fastvem.results._load_curve import LoadStep, kept_nodes
from fastvem.results._solution import Solution, record_path
from fastvem.runtime._mpi_dispatch import in_step, led_by_rank_0
from fastvem.runtime._progress import notice, timed
from fastvem.runtime._ranks import world
from fastvem.solvers._static import SolveResult, Turned
from fastvem.solvers._tangent import LocalStructure, Structure
from fastvem.solvers.distributed._structure import DistributedStructure, common_objects
from fastvem.solvers.distributed._subdomains import check_same_on_all_ranks

PATH_TOLERANCE = 0.01  # by default
_SLOW = 20  # iterations of a step


class Waypoint(NamedTuple):
    """A level of the path, by the number of its load case."""

    case: int
    factor: float = 1.0
    name: str | None = None  # in a sequence


class Run:
    """One pass along a path."""

    def __init__(
        self,
        models: Sequence[DiscreteModel],
        structure: Structure,
        path_tolerance: float | None,
        timings: dict[str, float],
    ) -> None:
        self.equilibrium = Equilibrium(models[0], structure, timings)
        self.stepper = Stepper(self.equilibrium, path_tolerance, self.record)
        self.increments: list[Solution] = []
        self.reliefs: dict[int, InertiaRelief] = {}  # by the id of the pinned model
        self.cases_done = 0  # in a sequence
        self._timings = timings
        self._kept = kept_nodes(models)
        self._steps: list[LoadStep] = []
        self._level: Level | None = None
        self._work = 0.0
        self._is_slow = False
        self._last_step: tuple[Leg, float] | None = None  # unless it is an increment

    def _state(self, leg: Leg, t: float, model: DiscreteModel) -> tuple[DiscreteModel, SolveResult]:
        """Completes the model of the committed state."""
        equilibrium = self.equilibrium
        state, turning = self._committed, equilibrium.turning
        statistics = {
            "steps": len(self._steps),
            "cut_backs": self.stepper.cut_backs,
            "newton_iterations": self.stepper.newton.iterations,
            "factorizations": equilibrium.factorizations,
        } | ({"contact_iterations": equilibrium.contact.iterations} if equilibrium.contact else {})
        result = SolveResult(
            state.displacement, state.reactions, equilibrium.structure.name, statistics, dict(self._timings), False
        )
        result = result._replace(turned=self._turned, contacts=self._contacts, greatest_work=self._work)
        if state.pressure:
            model = replace(
                model, loading=model.loading._replace(edge_loads=(*model.loading.edge_loads, state.pressure.changes))
            )
        if turning:
            changes = [(each.nodes, turning.force_change(each, state.displacement)) for each in self._rigid_forces]
            model = replace(model, loading=model.loading._replace(point_loads=(*model.loading.point_loads, *changes)))
        if relief := self.reliefs.get(id(leg.end.model)):
            return replace(model, supports=relief.model.supports), relief.unpinned(result)
        return model, result

    def record(self, step: Converged) -> None:
        """Of the step that was just committed."""
        equilibrium = self.equilibrium
        leg, state, turning = equilibrium.leg, equilibrium.committed, equilibrium.turning
        self._committed = state
        self._rigid_forces = equilibrium.rigid_forces(state.t)
        self._turned = Turned(state.supports, turning.motions(state.displacement)) if turning else None
        self._contacts = equilibrium.contact.contacts.results() if equilibrium.contact else ()
        self._last_step = leg, state.t
        at_rest = leg.end.model.loading.initial_forces
        work = abs(inner(state.displacement, state.internal.at_nodes))
        self._work = max(self._work, work + (0 if at_rest is None else abs(inner(state.displacement, at_rest))))
        model, result = self._state(leg, state.t, leg.outer_model(state.t))
        factor = leg.factor(state.t) if leg.end.case is None else self.cases_done + state.t
        self._steps.append(LoadStep.of(factor, model, without_axis_reactions(model, result), self._kept))
        if (
            step.iterations > _SLOW
            and self.stepper.cut_backs > 2
            and model.materials.has_any(UserDefined)
            and not self._is_slow
        ):
            self._is_slow = True
            warn(
                ModelWarning,
                "Newton's method converges slowly. If the tangent of the UserMaterial is wrong, its check_tangent "
                "will show it",
            )
        notice(f"step {len(self._steps)}: {leg.described(state.t)}, {counted(step.iterations, 'iteration')}")

    def add_increment(self) -> Solution:
        """Of the last step."""
        assert self._last_step is not None
        leg, t = self._last_step
        with timed(self._timings, "projecting"):
            body = self.equilibrium.structure.body.results()
            model, result = self._state(leg, t, leg.model(t))
        solution = solution_from(
            model, result._replace(body=body, warnings=tuple(path_warnings(self.stepper, self.equilibrium)))
        )
        record_path(
            solution, 1.0 if t == 1 and leg.end.case is not None else leg.factor(t), self.increments, self._steps
        )
        self.increments.append(solution)
        self._last_step = None
        return solution

    def _must_assemble(self, model: DiscreteModel) -> bool:
        """A press fit is made before it is loaded. An initial stress needs the loads that balance it at once."""
        contact = self.equilibrium.contact
        if contact is None or not contact.contacts.has_overlap or model.loading.initial.stress:
            return False
        materials = model.materials
        return (
            bool(contact.contacts.friction.any()) or materials.has_any(ElastoPlastic) or materials.has_any(UserDefined)
        )

    def begin(self, level: Level) -> Leg:
        leg = Leg(self._level or Level.at_rest(level.model), level)
        self.stepper.begin(leg)
        is_first, self._level = self._level is None, level
        if is_first and (level.forces or level.imposed) and self._must_assemble(level.model):
            self._level = None
            self.reach(Level(level.model, 0.0, 0.0))
            return self.begin(level)
        return leg

    def reach(self, level: Level) -> None:
        self.begin(level)
        self.stepper.follow()

    @contextmanager
    def keeping_increments(self) -> Iterator[None]:
        """An error that ends the run carries the increments, and after them the last converged step."""
        try:
            yield
        except StepFailed as failure:
            message, has_collapsed = failure_message(failure, self.stepper, self.equilibrium)
            kind = NotHeldError if failure.cause is Cause.NOT_HELD else ConvergenceError
            raise kind(message, self._converged(), has_collapsed) from None
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, ConvergenceError | MemoryError):
                raise
            error.increments = self._converged()  # type: ignore[union-attr]
            if isinstance(error, KeyboardInterrupt):
                error.add_note(
                    f"problem.increments has the {counted(len(self.increments), 'increment')} that converged"
                )
            raise

    def _converged(self) -> list[Solution]:
        if self._last_step is not None:
            self.add_increment()
        return self.increments


Course = Callable[[Run, list[DiscreteModel]], None]  # takes a run along its path


def through(waypoints: Sequence[Waypoint]) -> Course:
    def course(run: Run, models: list[DiscreteModel]) -> None:
        for case, factor, name in waypoints:
            run.reach(Level(models[case], factor, factor, case=name))
            run.add_increment()
            run.cases_done += 1

    return course


class Path(NamedTuple):
    courses: Sequence[Course]  # each starts from the unloaded body
    tolerance: float | None


def solve_path(
    discretise: Callable[[], list[DiscreteModel]],
    solver: str,
    path: Path,
    assembler: Assembler | None = None,
) -> list[Solution]:
    """`discretise` gives a model for each load case. Returns the increments."""
    timings: dict[str, float] = {}
    with in_step() if solver == "petsc" else nullcontext(), timed(timings, "checks"):
        models, reliefs = with_pins(discretise())
        for model in (each for each in models if not each.supports.contacts):  # ContactSolver checks the others
            refuse_unsupported(model)

    def run_on(structure: Structure, course: Course) -> list[Solution]:
        run = Run(models, structure, path.tolerance, timings)
        run.reliefs = {id(each.pinned): each for each in reliefs.values()}
        with run.keeping_increments():
            course(run, models)
        return run.increments

    def run_all(new_structure: Callable[[], Structure]) -> list[Solution]:
        nonlocal timings
        solutions: list[Solution] = []
        for course in path.courses:
            try:
                with closing(new_structure()) as structure:
                    solutions += run_on(structure, course)
            except BaseException as error:
                error.increments = [*solutions, *getattr(error, "increments", ())]  # type: ignore[attr-defined]
                raise
            timings = {}
        return solutions

    if solver != "petsc":
        whole = assembler or Assembler.of(models[0].space, models[0].materials)
        return run_all(lambda: LocalStructure(models[0], whole, solver, timings))
    check_same_on_all_ranks(models)
    common = common_objects([*models, *(each.model for each in reliefs.values())])
    solutions = led_by_rank_0(lambda: run_all(lambda: DistributedStructure(models[0], timings)), common)
    for solution in solutions:
        solution.statistics["ranks"] = world().size
    return solutions
