"""The model of one cell, and one step of it, for many cells in lockstep.

A step follows the flow by the midpoint rule up to the next candidate event, which is accepted or
not by thinning. No fibre's length, and no site's place, changes by more than `reach` within a
step, and each rate is monotonic in both. So the rates at that distance are true upper bounds.
A user's law need not be monotonic, and its bound is its highest within reach (`laws`).

A step looks only at the sites that are bound, which are few. The others share one bound on their
rate of binding, unless that is so high that candidates from it could outnumber the events.

A slope of the cue and a pattern thin the bindings once more, at the candidate site alone.

`p` is the cells' constants. (u, v) are axes that turn with the ring of sites.
"""

from typing import Any, NamedTuple

import numpy as np

from cilsweep.engine import laws
from cilsweep.engine.elementary import STRIDE, above_exp, draw, exp
from cilsweep.engine.parts import inlined
from cilsweep.engine.pattern import adhesiveness
from cilsweep.engine.simd import (
    Record,
    Vector,
    absolute,
    across,
    bits_of,
    convert,
    fma,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from cilsweep.engine.sites import NO_SITE, Candidates, choose, list_sites, place_of
from cilsweep.engine.state import BIND, NOTHING, UNBIND, World
from cilsweep.model.run import Failure

_GAUSS = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))
_TINY = 1e-30
_HUGE = 1e30
_LARGEST_EXPONENT = 85.0
_LONGEST_STEP = 1e9  # min; reached only by a cell in which nothing moves or flips
_ROUNDING = 1 + 1e-4  # a rate and its bound come from different single-precision sums

_RATE_OVERFLOW = int(Failure.RATE_OVERFLOW)
_TOO_STIFF = int(Failure.TOO_STIFF)
_BOUND_EXCEEDED = int(Failure.BOUND_EXCEEDED)


class Pose(NamedTuple):
    node_x: Vector
    node_y: Vector
    cos: Vector
    sin: Vector


class Velocity(NamedTuple):
    pull_x: Vector
    pull_y: Vector
    node_x: Vector
    node_y: Vector
    spin: Vector
    speed: Vector  # a bound on how fast any fibre's length or any site's place changes


@inlined
def fibre_force(p: Record, length: Vector, tension: Vector) -> Vector:
    taut = minimum(maximum((length - p.slack_length) * p.per_ramp, 0), 1)
    return fma(p.stretch_slope, maximum(length - p.rest_length, 0), tension * taut)


@inlined
def slip(p: Record, force: Vector) -> Vector:
    """The logarithm of the factor by which a force hastens unbinding."""
    return minimum(force * p.per_f_bond, _LARGEST_EXPONENT)


@inlined
def steepest(p: Record, length: Vector, tension: Vector) -> Vector:
    """The most by which the force can rise with the length, within a step."""
    slope = where(length + p.unbinding_margin > p.rest_length, p.stretch_slope, 0)
    return slope + where(length - p.unbinding_margin < p.critical_length, tension * p.per_ramp, 0)


@inlined
def binding_cue(p: Record, site_x: Vector, away: Vector) -> Vector:
    return fma(p.cue_slope, maximum(site_x, 0), 1) * where(away, p.away_binding, 1)


@inlined
def plain_binding(p: Record, force: Vector) -> Vector:
    """The paper's rate of binding, but for its cues."""
    return fma(p.k_on_rise, force / (force + p.f_half), p.k_on_rest)


@inlined
def fibre(pose: Pose, site_u: Vector, site_v: Vector) -> tuple[Vector, Vector, Vector]:
    """The vector from the node to a site, and its length."""
    u = site_u - fma(pose.cos, pose.node_x, pose.sin * pose.node_y)
    v = site_v - (pose.cos * pose.node_y - pose.sin * pose.node_x)
    return u, v, sqrt(fma(u, u, fma(v, v, _TINY)))


@inlined
def flow(p: Record, pose: Pose, moving: Vector, pull_u: Vector, pull_v: Vector) -> Velocity:
    """The equations of motion of the node and the ring, given the fibres' total pull."""
    pull_x = pose.cos * pull_u - pose.sin * pull_v
    pull_y = fma(pose.sin, pull_u, pose.cos * pull_v)
    spin = moving * p.ring_mobility * (pose.node_x * pull_y - pose.node_y * pull_x)
    pull = sqrt(fma(pull_u, pull_u, pull_v * pull_v))
    speed = fma(pull, maximum(p.node_mobility, moving * p.body_mobility), absolute(spin))
    return Velocity(pull_x, pull_y, p.node_mobility * pull_x, p.node_mobility * pull_y, spin, speed)


@inlined
def body_shift(
    p: Record, pose: Pose, moving: Vector, velocity: Velocity, span: Vector
) -> tuple[Vector, Vector]:
    """How far the body follows the radial part of the pull while the node moves on from `pose`.

    The radial direction swings quickly when the node passes near the centre. Taking it at the
    midpoint alone would overstate the body's speed, so it is averaged by Gauss's rule.
    """
    x = y = convert(0, np.float32)
    for share, weight in _GAUSS:
        node_x = fma(velocity.node_x, share * span, pose.node_x)
        node_y = fma(velocity.node_y, share * span, pose.node_y)
        radial = weight * fma(velocity.pull_x, node_x, velocity.pull_y * node_y)
        radial /= fma(node_x, node_x, fma(node_y, node_y, _TINY))
        x, y = fma(radial, node_x, x), fma(radial, node_y, y)
    scale = moving * p.body_mobility * span
    return scale * x, scale * y * p.plane


@inlined
def moved(pose: Pose, velocity: Velocity, span: Vector) -> Pose:
    angle = velocity.spin * span
    keep = fma(angle * angle, -0.5, 1)
    cos = pose.cos * keep - pose.sin * angle
    sin = fma(pose.sin, keep, pose.cos * angle)
    unit = fma(fma(cos, cos, sin * sin), -0.5, 1.5)  # a Newton step back to the unit circle
    node_x = fma(velocity.node_x, span, pose.node_x)
    node_y = fma(velocity.node_y, span, pose.node_y)
    return Pose(node_x, node_y, cos * unit, sin * unit)


@inlined
def examine_sites(
    world: World, p: Record, now: Record, pose: Pose, in_contact: Vector, lead: Vector
) -> tuple[Velocity, Candidates, Vector, Vector]:
    """List the sites that a step must look at, and note what it needs of each.

    Returns the velocity, the rates' bounds, a bound on the rate at which the flow relaxes, and the
    number of bound sites. `lead` is the most that a site can gain in x.
    """
    sites, count = world.workspace.sites, len(world.ring)
    lever = sqrt(fma(pose.node_x, pose.node_x, pose.node_y * pose.node_y)) + p.unbinding_margin
    farthest_x = convert(now.x, np.float32) + lead
    strongest = fibre_force(p, 1 + lever, where(in_contact, p.near_tension, p.tension))
    law, tables = across(world.workspace.laws[0]), world.tables
    if world.has_binding:  # with a law, k_on_rest and k_off are factors on it
        any_binding = p.k_on_rest * law.binding_most
    else:
        any_binding = plain_binding(p, where(p.k_on_rise > 0, strongest, 0))
    any_binding *= binding_cue(p, farthest_x + 1, in_contact)
    lists_all = any_binding > p.slow_binding
    entries, bound_count = list_sites(world, p, now, lists_all)
    away_k_off = where(in_contact, p.away_k_off, p.k_off)

    pull_u = pull_v = total = spring = convert(0, np.float32)
    for k in range(entries):
        site, margin = across(sites[k]), p.unbinding_margin
        u, v, length = fibre(pose, site.u, site.v)
        force = fibre_force(p, length, site.tension)
        per_length = where(site.bound == 0, 0, force / length)
        pull_u, pull_v = fma(per_length, u, pull_u), fma(per_length, v, pull_v)
        slope = steepest(p, length, site.tension)
        spring += where(site.bound == 0, 0, maximum(slope, per_length))
        at_rest = where(site.bound == 0, 0, where(site.near == 0, away_k_off, p.k_off))
        if world.has_unbinding:
            ceiling = at_rest * laws.ceiling(tables, law, law.unbinding, force, slope * margin)
        else:
            ceiling = at_rest * above_exp(slip(p, fma(slope, margin, force)))
        total += ceiling
        store(sites[k].ceiling, ceiling)
    if bits_of(lists_all):
        total = convert(0, np.float32)
        for k in range(entries):
            site = across(sites[k])
            length = fibre(pose, site.u, site.v)[2]
            if world.has_binding:
                force = fibre_force(p, length, site.tension)
                reach = steepest(p, length, site.tension) * p.unbinding_margin
                binding = p.k_on_rest * laws.ceiling(tables, law, law.binding, force, reach)
            else:
                binding = plain_binding(p, fibre_force(p, length + p.binding_margin, site.tension))
            site_x = farthest_x + (pose.cos * site.u - pose.sin * site.v)
            binding *= binding_cue(p, site_x, in_contact & (site.near == 0))
            ceiling = where((site.bound == 0) & (site.number < NO_SITE), binding, site.ceiling)
            total += ceiling
            store(sites[k].ceiling, ceiling)
    candidates = Candidates(entries, total, where(lists_all, 0, count - bound_count), any_binding)
    relaxation = spring * fma(now.moving * p.ring_mobility, lever, p.node_mobility)
    return flow(p, pose, now.moving, pull_u, pull_v), candidates, relaxation, bound_count


@inlined
def velocity_at(p: Record, sites: Any, entries: int, pose: Pose, moving: Vector) -> Velocity:
    pull_u = pull_v = convert(0, np.float32)
    for k in range(entries):
        site = across(sites[k])
        u, v, length = fibre(pose, site.u, site.v)
        per_length = where(site.bound == 0, 0, fibre_force(p, length, site.tension) / length)
        pull_u, pull_v = fma(per_length, u, pull_u), fma(per_length, v, pull_v)
    return flow(p, pose, moving, pull_u, pull_v)


@inlined
def by_law(world: World, force: Vector, tension: Vector, bound: Vector, near: Vector) -> Vector:
    """The user's rate of unbinding where a site is bound, and elsewhere that of binding."""
    law = across(world.workspace.laws[0])
    taut = where(bound, law.unbinding_taut, law.binding_taut)
    taut = where(near, where(bound, law.unbinding_near, law.binding_near), taut)
    rate = laws.rate(world.tables, law, where(bound, law.unbinding, law.binding), force)
    return where(force == tension, taut, rate)


@inlined
def step(world: World) -> Vector:
    """Take the workspace's cells to their next states, supposing that no contact changes.

    Returns which cannot go on, since they have reached a barrier or have a fault.
    """
    work, count = world.workspace, len(world.ring)
    p, inputs = across(work.constants[0]), across(work.inputs[0])
    now, held = across(work.state[0]), across(work.surroundings[0])
    pose, in_contact = Pose(now.node_x, now.node_y, now.cos, now.sin), inputs.contacts != 0
    wait, uniform = draw(inputs.stream)
    longest, lead = convert(_LONGEST_STEP, np.float32), p.unbinding_margin
    if world.has_barriers:
        longest = minimum(convert(inputs.barrier - now.time, np.float32), longest)
    if world.has_surroundings:
        lead = fma(maximum(held.drift_x, 0), longest, lead)

    # Follow the flow to the candidate event, or for as long as is safe and accurate.
    velocity, candidates, relaxation, bound_count = examine_sites(
        world, p, now, pose, in_contact, lead
    )
    total = fma(candidates.others, candidates.each_other, candidates.listed)
    wait = wait / total
    safe = minimum(0.9 * p.reach / velocity.speed, p.stiffness_limit / relaxation)
    span = minimum(wait, minimum(safe, longest))
    midway = moved(pose, velocity, 0.5 * span)
    number, ceiling, mark = choose(work.sites, candidates, uniform * total)
    number = minimum(number, count - 1)
    site_u, site_v = place_of(world, number)
    velocity = velocity_at(p, work.sites, candidates.entries, midway, now.moving)
    span = minimum(p.reach / velocity.speed, span)
    shift_x, shift_y = body_shift(p, pose, now.moving, velocity, span)
    pose = moved(pose, velocity, span)
    speed = velocity.speed
    if world.has_surroundings:
        shift_x, shift_y = fma(held.drift_x, span, shift_x), fma(held.drift_y, span, shift_y)
        speed += absolute(held.drift_x) + absolute(held.drift_y)
    x, y = now.x + convert(shift_x, np.float64), now.y + convert(shift_y, np.float64)

    # Accept the candidate with probability rate / bound.
    site = convert(number, np.int32)
    bit = 1 << convert(site, np.int64)
    bound, near = (now.bound & bit) != 0, (now.near & bit) != 0
    tension, away = where(near, p.near_tension, p.tension), in_contact & ~near
    force = fibre_force(p, fibre(pose, site_u, site_v)[2], tension)
    rim_x = pose.cos * site_u - pose.sin * site_v
    own = force
    if world.has_unbinding or world.has_binding:
        own = by_law(world, force, tension, bound, near)
    unbinding = own if world.has_unbinding else exp(slip(p, force))
    binding = p.k_on_rest * own if world.has_binding else plain_binding(p, force)
    binding *= binding_cue(p, convert(now.x, np.float32) + shift_x + rim_x, away)
    time, ends = now.time + convert(span, np.float64), span < 0  # so far, nowhere
    if world.has_surroundings:
        rim_y = fma(pose.sin, site_u, pose.cos * site_v)
        cue = maximum(fma(held.slope_x, rim_x, fma(held.slope_y, rim_y, 1)), 0) / inputs.steepness
        place = x + convert(rim_x, np.float64), y + convert(rim_y, np.float64)
        binding *= cue * adhesiveness(world, place[0], place[1])
    if world.has_barriers:
        # A step ends exactly on one. A cell that is there already stays as it is.
        ends = convert(inputs.barrier - now.time, np.float32) <= span
        time, waits = where(ends, inputs.barrier, time), now.time >= inputs.barrier
        cos, sin = where(waits, now.cos, pose.cos), where(waits, now.sin, pose.sin)
        pose = Pose(pose.node_x, pose.node_y, cos, sin)
    rate = where(bound, where(away, p.away_k_off, p.k_off) * unbinding, binding)
    flips = (span == wait) & (mark < rate) & ~ends

    fault = where(rate > ceiling * _ROUNDING, _BOUND_EXCEEDED, convert(0, np.int32))
    fault = where(speed < _HUGE, fault, _TOO_STIFF)
    fault = where(total < _HUGE, fault, _RATE_OVERFLOW)
    store(work.inputs[0].fault, fault)
    store(work.inputs[0].stream, inputs.stream + STRIDE)

    after = work.state[0]
    store(after.time, time)
    store(after.x, x)
    store(after.y, y)
    store(after.bound_time, now.bound_time + convert(span * bound_count, np.float64))
    store(after.events, where(flips, now.events + 1, now.events))
    store(after.bound, where(flips, now.bound ^ bit, now.bound))
    store(after.node_x, pose.node_x)
    store(after.node_y, pose.node_y)
    store(after.cos, pose.cos)
    store(after.sin, pose.sin)
    store(after.moving, where(flips, where(bound, convert(1, np.float32), 0), now.moving))
    store(after.kind, where(flips, where(bound, UNBIND, convert(BIND, np.int32)), NOTHING))
    store(after.site, site)
    return ends | (fault != 0)
