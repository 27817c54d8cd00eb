"""Why a Newton analysis has stopped, and what is doubtful about one that has not."""

from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from fastvem._errors import AccuracyWarning, FastVEMWarning, InstabilityWarning, ModelWarning, place, warn
from fastvem._types import Floats
from fastvem.analysis.nonlinear._contact_warnings import warn_of_contacts
from fastvem.analysis.nonlinear._equilibrium import Equilibrium
from fastvem.analysis.nonlinear._newton import Cause, StepFailed
from fastvem.analysis.nonlinear._stepping import Stepper
from fastvem.element._mean_strain import mean_curls, mean_strains
from fastvem.materials._nonlinear import ElastoPlastic, Hyperelastic
from fastvem.materials._user import UserDefined
from fastvem.mesh._edge_table import are_among
from fastvem.results._solution import Solution, state_of
from fastvem.results.fields._state import State, held_counts
from fastvem.results.fields._yield_surface import last_table_strains
from fastvem.results.output._summary_path import is_at_limit
from fastvem.runtime._arrays import upper_quantile

_SOFTENED = 4  # the growth of the compliance, from which a failure counts as a limit point
_MOST_TURN_OF_A_ROLLER = 0.05  # radians. It then leaves its circle by 0.1 % of the radius
_MOST_COMPRESSION = 0.2  # St Venant–Kirchhoff's stress is greatest at a strain of −0.42
_LEAST_STRAIN = 1e-6  # of rubber, whose energy is a difference of terms near 1
_SLENDER = 60  # a body's perimeter squared over its area, as of a strip of 1 by 13
_FEW_ACROSS = 0.25  # the share of the cells that lie on the boundary
_MOST_DRIFT = 1e-3
_NEGLIGIBLE_AREA = 0.01
_LEAST_PENETRATION = 1e-4  # of the body's size


def has_lost_stiffness(stepper: Stepper) -> bool:
    return stepper.softening > _SOFTENED


def failure_message(failure: StepFailed, stepper: Stepper, equilibrium: Equilibrium) -> tuple[str, bool]:
    """Also returns whether the body has collapsed."""
    leg = equilibrium.leg
    materials = leg.end.model.materials
    where = "" if failure.place is None else f" at {place(np.round(failure.place, 12))}"
    has_collapsed = (has_lost_stiffness(stepper) and not equilibrium.is_linear) or failure.cause is Cause.MECHANISM
    has_users = materials.has_any(UserDefined)
    if failure.cause is Cause.NOT_HELD:
        cause, has_collapsed = (
            f"There it would fly off or slide away: {failure.motion}. The loads pull it from its contacts, or exceed "
            "their friction. Check the directions, or add a support, or prescribe a displacement",
            True,
        )
    elif failure.cause is Cause.UNSETTLED and not has_collapsed:
        has_friction = any(pair.friction for pair in leg.end.model.supports.contacts)
        cause = (
            "The contact does not settle. The body may be pressed on a sharp corner of an obstacle: round that"
            + ". Or the friction may make a part jam or jump" * has_friction
            + ". Finer cells may help"
        )
    elif has_users and failure.cause is Cause.NO_RESPONSE:
        cause, has_collapsed = (
            f"The UserMaterial gives a stress that is not finite{where}, or none with σ_zz = 0",
            False,
        )
    elif equilibrium.is_linear:
        cause, has_collapsed = "The supports and the contacts may contradict each other, or leave a part loose", False
    elif has_collapsed and materials.has_large_strain:
        cause = "The stiffness vanishes there, so the body buckles or snaps through. To go on, prescribe a displacement"
        cause += ". In contact, round the corners of obstacles, and try finer cells" * bool(equilibrium.contact)
    elif has_collapsed:
        cause = "The body collapses there: the load exceeds its limit load, which limit_load() finds"
        cause += ". Or else the tangent of the UserMaterial is wrong: see its check_tangent" * has_users
    elif has_users:
        cause = f"The residual is greatest{where}. The tangent of the UserMaterial may be wrong: see its check_tangent"
    elif materials.has_large_strain:
        what = "A cell turns inside out" if failure.cause is Cause.NO_RESPONSE else "The residual is greatest"
        cause = (
            f"{what}{where}. The material may fold there, as it does beside a bonded edge or a sharp corner: round the "
            "corner, or use larger cells or a lower order there. Or else the body buckles"
        )
    else:
        cause = f"The residual is greatest{where}. " * bool(where) + "The load may be near the limit load"
    unstable = f" The equilibrium was unstable from {_level(stepper)} on." if stepper.unstable_from else ""
    reached = leg.described(equilibrium.committed.t)
    return (
        f"no equilibrium was found beyond {reached}. {cause}.{unstable} The error's `increments` has what converged",
        has_collapsed,
    )


def _level(stepper: Stepper) -> str:
    assert stepper.unstable_from is not None
    leg, t = stepper.unstable_from
    return leg.described(t)


def path_warnings(stepper: Stepper, equilibrium: Equilibrium) -> Iterator[tuple[type[FastVEMWarning], str]]:
    """About the path so far."""
    if stepper.unstable_from and not stepper.is_conservative:
        yield (
            InstabilityWarning,
            f"the equilibrium may be unstable from about {_level(stepper)} on. A pressure that ends on a moving edge, "
            "or varies, has no potential, so only a dynamic analysis could tell. The true limit may be higher",
        )
    elif stepper.unstable_from:
        yield (
            InstabilityWarning,
            f"the equilibrium is unstable from about {_level(stepper)} on: the tangent has a negative eigenvalue. A "
            "real body would buckle or fold there. To follow that, give the shape or the load a small imperfection",
        )
    if stepper.drift > _MOST_DRIFT:
        yield (
            ModelWarning,
            f"{100 * stepper.drift:.2g} % of the loads act along a frictionless contact, where nothing resists them. "
            "They are taken for an error of the mesh, and the body is kept in place. If they are real, it slides away",
        )
    if equilibrium.has_relaxed:
        yield (
            ModelWarning,
            "the material cannot carry the initial stress elastically, so it starts from a smaller one. Look for an "
            "initial stress outside the yield surface; its zz component counts too, and is 0 unless it is given",
        )


def _warn_of_table(state: State) -> None:
    limits = last_table_strains(state.materials)
    if (excess := state.plastic_strain / limits).max() > 1:
        cell = excess.argmax()
        warn(
            ModelWarning,
            f"the plastic strain at {place(state.layout.centroids[cell])} is {state.plastic_strain[cell]:.3g}, beyond "
            f"the hardening table's end at {limits[cell]:g}, from where the stress stays constant. Extend the table; "
            "if that is meant, repeat its last stress in a further row",
        )


def _leaves_curved_roller(state: State) -> Floats | None:
    edges = state.layout.boundary[0]
    edges = edges[held_counts(state.held_along(edges)) == 1]
    held = state.model.supports.held_at(state.nodes_at(edges))
    are_sliding = (held_counts(held) == 1).all(axis=1)
    turns = np.linalg.norm(held[:, 0] - held[:, 1], axis=(1, 2)) / np.sqrt(2)
    points = state.layout.cells.points
    lengths = np.linalg.norm(np.diff(points[edges], axis=1)[:, 0], axis=1).clip(1e-300)
    # The roller may also prevent the slide, so the body's greatest displacement counts.
    angles = are_sliding * turns / lengths * np.abs(state.displacement).max()
    return points[edges[angles.argmax(), 0]] if angles.max(initial=0) > _MOST_TURN_OF_A_ROLLER else None


def _penetration(state: State) -> Floats | None:
    """A place on the undeformed outline that has passed through another part of it."""
    layout = state.layout
    edges = layout.boundary[0]
    for side in (side for each in state.contacts for side in each.pair.sides if len(each.pair.sides) > 1):
        edges = edges[~are_among(layout.point_order[edges], side.face.edges)]
    if not len(edges):
        return None
    nodes = state.nodes_on(edges)
    ends = np.column_stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])
    before = state.space.positions[ends]
    after = before + state.result.displacement[ends]
    lines = shapely.linestrings(after)
    first, second = shapely.STRtree(lines).query(lines, "crosses")
    along = np.diff(after[second], axis=1)[:, 0]
    arms = after[first] - after[second, :1]
    inward = (along[:, None, 0] * arms[..., 1] - along[:, None, 1] * arms[..., 0]).max(axis=1)
    depths = inward / np.linalg.norm(along, axis=1)
    is_deep = depths > _LEAST_PENETRATION * np.ptp(layout.cells.points, axis=0).max()
    return before[first[depths.argmax()], 0] if is_deep.any() else None


def _compression(state: State) -> float:
    """The greatest of the linear materials, outside a negligible area."""
    is_linear = ~state.materials.sections.are_of_kind(Hyperelastic)[state.materials.index]
    if not is_linear.any():
        return 0.0
    cells, displacement = state.layout.cells, state.displacement
    xx, yy, shear = mean_strains(cells, displacement)[is_linear].T
    turn = mean_curls(cells, displacement)[is_linear]
    least_stretch = (np.hypot(2 + xx + yy, turn) - np.hypot(xx - yy, shear)) / 2
    return upper_quantile(1 - least_stretch, state.layout.areas[is_linear], 1 - _NEGLIGIBLE_AREA)


def _warn_of_rounding(states: Sequence[State]) -> None:
    is_rubber = states[0].materials.sections.are_of_kind(Hyperelastic)[states[0].materials.index]
    if not (is_rubber.any() and any(each.loading.forces.any() for each in states)):
        return
    strain = max(np.abs(each.strain[is_rubber]).max() for each in states)
    free_strains = (np.abs(each.loading.free_strain).max() for each in states if each.loading.free_strain is not None)
    if max([strain, *free_strains]) < _LEAST_STRAIN:  # heated rubber that cannot expand is stressed all the same
        warn(
            AccuracyWarning,
            f"the rubber is strained by only {strain:.1g}, so rounding spoils its energy and may spoil its stress. "
            "Check the units, or use Isotropic for so small a load",
        )


def _warn_of_hidden_buckling(states: Sequence[State]) -> None:
    """A straight column has an even stress, so no error estimate shows that it cannot bend."""
    layout = states[0].layout
    edges, cells = layout.boundary
    perimeter = np.linalg.norm(np.diff(layout.cells.points[edges], axis=1), axis=2).sum()
    is_slender = perimeter**2 > _SLENDER * layout.areas.sum() and len(np.unique(cells)) > _FEW_ACROSS * len(
        layout.areas
    )
    if states[0].space.order > 1 or not is_slender:
        return
    if any(
        layout.areas @ (each.stress[:, 0] + each.stress[:, 1]) < -0.5 * layout.areas @ each.measures[:, 0]
        for each in states
    ):
        warn(
            AccuracyWarning,
            "a slender body is compressed, and its few cells of order 1 are too stiff in bending to show where it "
            "buckles. Use order 3, with several cells along each wave",
        )


def warn_of_solutions(increments: Sequence[Solution]) -> None:
    states = [state_of(each) for each in increments]
    materials = states[0].materials
    for warning in dict.fromkeys(each for state in states for each in state.result.warnings):
        warn(*warning)
    if (
        materials.has_any(ElastoPlastic)
        and not is_at_limit(increments[-1])
        and np.isfinite(last_table_strains(materials)).any()
    ):
        _warn_of_table(max(states, key=lambda state: (state.plastic_strain / last_table_strains(materials)).max()))
    warn_of_contacts(increments)
    if not materials.has_large_strain:
        return
    if (point := next((each for each in map(_leaves_curved_roller, states) if each is not None), None)) is not None:
        warn(
            ModelWarning,
            f"at {place(point)} the body may slide far along a curved roller. A roller keeps its first normal, so the "
            "body leaves the curve, or is kept from turning along it",
        )
    if (point := next((each for each in map(_penetration, states) if each is not None), None)) is not None:
        warn(ModelWarning, f"the body passes through itself: see its outline at {place(point)}")
    _warn_of_rounding(states)
    _warn_of_hidden_buckling(states)
    if (compression := max(map(_compression, states))) > _MOST_COMPRESSION:
        warn(
            AccuracyWarning,
            f"a linear material is compressed by {100 * compression:.0f} %. At large strain it follows St Venant and "
            "Kirchhoff's law, which is far too soft then: use NeoHookean",
        )
