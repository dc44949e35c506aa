"""The model of one cell, and one step of it, for many cells in lockstep.

A step follows the flow by the midpoint rule up to the next candidate event, which is accepted or
not by thinning. No fibre's length, and no site's place, changes by more than `reach` within a
step, and each rate is monotonic in both. So the rates at that distance are true upper bounds.

A slope of the cue and a pattern thin the bindings once more, at the candidate site alone.

`p` is the cells' constants. (u, v) are axes that turn with the ring of sites.
"""

from typing import Any, NamedTuple

import numpy as np

from cilsweep.engine import SPARE_STEPS, STEPS_PER_MINUTE
from cilsweep.engine.elementary import draw, exp
from cilsweep.engine.pattern import adhesiveness
from cilsweep.engine.simd import (
    Record,
    Vector,
    absolute,
    across,
    convert,
    fma,
    inlined,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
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
_TOO_MANY_EVENTS = int(Failure.TOO_MANY_EVENTS)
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
def flip_rate(p: Record, force: Vector, site_x: Vector, bound: Vector, away: Vector) -> Vector:
    """The rate at which a site unbinds if it is bound, and binds if it is not."""
    slip = exp(minimum(force * p.per_f_bond, _LARGEST_EXPONENT))
    unbinding = where(away, p.away_k_off, p.k_off) * slip
    cue = fma(p.cue_slope, maximum(site_x, 0), 1)
    binding = cue * fma(p.k_on_rise, force / (force + p.f_half), p.k_on_rest)
    return where(bound, unbinding, where(away, p.away_binding, 1) * binding)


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
def near_sites(ring: Any, links: Any, link_count: int, pose: Pose) -> Vector:
    """A bit for each site within 90° of a contact."""
    near = convert(0, np.int64)
    for k in range(link_count):
        link = across(links[k])
        u = fma(pose.cos, link.x, pose.sin * link.y)
        v = pose.cos * link.y - pose.sin * link.x
        for j in range(len(ring)):
            facing = (link.flag != 0) & (fma(u, ring[j, 0], v * ring[j, 1]) > 0)
            near = where(facing, near | (1 << j), near)
    return near


@inlined
def examine_sites(
    p: Record, ring: Any, sites: Any, now: Record, pose: Pose, in_contact: Vector, lead: Vector
) -> tuple[Velocity, Vector, Vector, Vector]:
    """Look at every site at the start of a step, and note in `sites` what the step needs of it.

    Returns the velocity, the sum of the rates' bounds, a bound on the rate at which the flow
    relaxes, and the number of bound sites. `lead` is the most that a site can gain in x.
    """
    pull_u = pull_v = ceiling = spring = count = convert(0, np.float32)
    for j in range(len(ring)):
        bound = (now.bound & (1 << j)) != 0
        near = (now.near & (1 << j)) != 0
        tension = where(near, p.near_tension, p.tension)
        u, v, length = fibre(pose, ring[j, 0], ring[j, 1])
        weight = where(bound, convert(1, np.float32), 0)
        per_length = weight * fibre_force(p, length, tension) / length
        pull_u = fma(per_length, u, pull_u)
        pull_v = fma(per_length, v, pull_v)
        count += weight

        slope = where(length + p.reach > p.rest_length, p.stretch_slope, 0)
        slope = where(length - p.reach < p.critical_length, fma(tension, p.per_ramp, slope), slope)
        spring = fma(weight, maximum(slope, per_length), spring)

        worst_length = length + where(bound, p.unbinding_margin, p.binding_margin)
        store(sites[j].worst_force, fibre_force(p, worst_length, tension))
        store(sites[j].tension, tension)
        store(sites[j].bound, weight)

    # A loop of its own: two short chains of operations overlap better than one long one.
    farthest_x = convert(now.x, np.float32) + lead
    for j in range(len(ring)):
        site = across(sites[j])
        away = in_contact & ((now.near & (1 << j)) == 0)
        site_x = farthest_x + (pose.cos * ring[j, 0] - pose.sin * ring[j, 1])
        rate = flip_rate(p, site.worst_force, site_x, site.bound > 0, away)
        ceiling += rate
        store(sites[j].ceiling, rate)
    lever = sqrt(fma(pose.node_x, pose.node_x, pose.node_y * pose.node_y)) + p.reach
    relaxation = spring * fma(now.moving * p.ring_mobility, lever, p.node_mobility)
    return flow(p, pose, now.moving, pull_u, pull_v), ceiling, relaxation, count


@inlined
def velocity_at(p: Record, ring: Any, sites: Any, pose: Pose, moving: Vector) -> Velocity:
    pull_u = pull_v = convert(0, np.float32)
    for j in range(len(ring)):
        site = across(sites[j])
        u, v, length = fibre(pose, ring[j, 0], ring[j, 1])
        per_length = site.bound * fibre_force(p, length, site.tension) / length
        pull_u = fma(per_length, u, pull_u)
        pull_v = fma(per_length, v, pull_v)
    return flow(p, pose, moving, pull_u, pull_v)


@inlined
def candidate(ring: Any, sites: Any, pick: Vector) -> tuple[Vector, ...]:
    """Lay the sites' bounds end to end, and find the one that `pick` falls in.

    Returns the site, its place, its bound, and how far into that bound the pick fell.
    """
    site = convert(0, np.int32)
    u = v = ceiling = mark = before = convert(0, np.float32)
    for j in range(len(ring)):
        here = before <= pick
        site = where(here, j, site)
        u = where(here, ring[j, 0], u)
        v = where(here, ring[j, 1], v)
        ceiling = where(here, across(sites[j]).ceiling, ceiling)
        mark = where(here, pick - before, mark)
        before += across(sites[j]).ceiling
    return site, u, v, ceiling, mark


@inlined
def steepness(held: Record) -> Vector:
    """The most by which the slope of the cue multiplies a rate of binding."""
    return 1 + sqrt(fma(held.slope_x, held.slope_x, held.slope_y * held.slope_y))


@inlined
def slope_share(held: Record, rim_x: Vector, rim_y: Vector) -> Vector:
    """What the slope leaves of the steepest side's rate of binding, at this point of the rim."""
    return maximum(fma(held.slope_x, rim_x, fma(held.slope_y, rim_y, 1)), 0) / steepness(held)


@inlined
def step(
    world: World, count: int, link_count: int, before: Record, after: Record, has_surroundings: bool
) -> None:
    """Take `count` cells from one state to the next, supposing that no contact changes."""
    ring, sites, links = world.ring, world.workspace.sites, world.workspace.links
    p, inputs = across(world.workspace.constants[0]), across(world.workspace.inputs[0])
    now, held = across(before), across(world.workspace.surroundings[0])
    in_contact = inputs.contacts != 0
    pose = Pose(now.node_x, now.node_y, now.cos, now.sin)
    near = near_sites(ring, links, link_count, pose)
    store(before.near, where(now.kind != NOTHING, near, now.near))  # held between the cell's events
    wait, uniform = draw(inputs.key, now.steps)

    longest, lead = convert(_LONGEST_STEP, np.float32), p.unbinding_margin
    if has_surroundings:
        longest = minimum(convert(inputs.tick - now.time, np.float32), longest)
        lead = fma(maximum(held.drift_x, 0), longest, lead)

    # Follow the flow to the candidate event, or for as long as is safe and accurate.
    velocity, total, relaxation, bound_count = examine_sites(
        p, ring, sites, now, pose, in_contact, lead
    )
    wait = wait / total
    safe = minimum(0.9 * p.reach / velocity.speed, p.stiffness_limit / relaxation)
    span = minimum(wait, minimum(safe, longest))
    velocity = velocity_at(p, ring, sites, moved(pose, velocity, 0.5 * span), now.moving)
    span = minimum(p.reach / velocity.speed, span)
    shift_x, shift_y = body_shift(p, pose, now.moving, velocity, span)
    speed = velocity.speed
    if has_surroundings:
        shift_x, shift_y = fma(held.drift_x, span, shift_x), fma(held.drift_y, span, shift_y)
        speed += absolute(held.drift_x) + absolute(held.drift_y)
    x, y = now.x + convert(shift_x, np.float64), now.y + convert(shift_y, np.float64)
    pose = moved(pose, velocity, span)

    # Accept the candidate with probability rate / bound.
    site, site_u, site_v, ceiling, mark = candidate(ring, sites, uniform * total)
    bit = 1 << convert(site, np.int64)
    bound, is_near = (now.bound & bit) != 0, (now.near & bit) != 0
    tension = where(is_near, p.near_tension, p.tension)
    force = fibre_force(p, fibre(pose, site_u, site_v)[2], tension)
    rim_x = pose.cos * site_u - pose.sin * site_v
    site_x = convert(now.x, np.float32) + shift_x + rim_x
    rate = flip_rate(p, force, site_x, bound, in_contact & ~is_near)
    if has_surroundings:
        rim_y = fma(pose.sin, site_u, pose.cos * site_v)
        place = x + convert(rim_x, np.float64), y + convert(rim_y, np.float64)
        share = slope_share(held, rim_x, rim_y) * adhesiveness(world, count, place[0], place[1])
        rate = where(bound, rate, rate * share)

    fault = where(rate > ceiling * _ROUNDING, _BOUND_EXCEEDED, convert(0, np.int32))
    overdue = convert(now.steps - SPARE_STEPS, np.float64) > now.time * STEPS_PER_MINUTE
    fault = where(overdue | ~(speed < _HUGE), _TOO_STIFF, fault)
    fault = where(overdue & (now.events << 2 > now.steps), _TOO_MANY_EVENTS, fault)
    fault = where(total < _HUGE, fault, _RATE_OVERFLOW)
    fault = where(now.fault != 0, now.fault, fault)
    sound = fault == 0  # a cell with a fault stays where and when it is
    flips = sound & (span == wait) & (mark < rate)
    span = where(sound, span, 0)
    time, steps = now.time + convert(span, np.float64), now.steps + 1
    if has_surroundings:
        # A step ends exactly on a tick. There the cell waits, and uses up no random number.
        arrives = convert(inputs.tick - now.time, np.float32) <= span
        waits = now.time >= inputs.tick
        flips &= ~arrives
        time, steps = where(arrives, inputs.tick, time), where(waits, now.steps, steps)
        cos, sin = where(waits, now.cos, pose.cos), where(waits, now.sin, pose.sin)
        pose = Pose(pose.node_x, pose.node_y, cos, sin)
    kind = where(flips, where(bound, UNBIND, convert(BIND, np.int32)), NOTHING)

    store(after.time, time)
    store(after.x, where(sound, x, now.x))
    store(after.y, where(sound, y, now.y))
    store(after.bound_time, now.bound_time + convert(span * bound_count, np.float64))
    store(after.steps, steps)
    store(after.events, where(flips, now.events + 1, now.events))
    store(after.bound, where(flips, now.bound ^ bit, now.bound))
    store(after.near, now.near)
    store(after.node_x, pose.node_x)
    store(after.node_y, pose.node_y)
    store(after.cos, pose.cos)
    store(after.sin, pose.sin)
    store(after.moving, where(flips, where(bound, convert(1, np.float32), 0), now.moving))
    store(after.kind, kind)
    store(after.site, site)
    store(after.fault, fault)
