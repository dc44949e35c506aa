"""The paper's claims, each as measurements and the ranges in which they must lie."""

import math

import xarray as xr

from cilanalysis import measures
from cilanalysis.data.errors import DataError
from cilanalysis.measures.declaration import Measure
from cilanalysis.paper.experiments import S1, S2, S3, Experiments
from cilanalysis.paper.verdicts import Claim, Evidence

# Margins for claims of agreement or of little change.
SHARE_MARGIN = 0.05  # tells the paper's 56% from the 65% of the experiment that it cites
DIRECTION_MARGIN = 0.1  # about what the paper's 64 pairs could have shown
BINDING_MARGIN = 0.01  # a fiftieth of the even share, 0.5
EXPONENT_MARGIN = 0.1
LITTLE_CHANGE = 10  # per cent
PERSISTING = 0.5  # the part of the velocity that must outlast the loss of later collisions
MUCH_LESS = 0.5  # as a ratio
SLIGHT = 1  # cell radii: the paper calls a length small by comparing it with the radius

# Windows of time, in min. The figures' windows are multiples of the first too.
WINDOW = 10
AT_ONCE, EARLY, LATE = (0, WINDOW), (0, 60), (60, 300)
LEAST_DURATION = 2 * LATE[1]  # a pair must first collide
PLATEAU = (0.4, 0.5)  # of the duration; it is compared with the window at twice these times

PAPER_APART, PAPER_EXPONENT = 0.56, 1.34
CHEMOTAXING, OTHER = {"cell_type": "chemotaxing"}, {"cell_type": "other"}


def check_times(duration: float, sample_interval: float) -> None:
    """Refuse runs, in min, from which some claim could not be judged."""
    if duration < LEAST_DURATION:
        raise DataError(
            f"duration={duration:g} is too short for the claims on velocity, which follow a pair "
            f"for {LATE[1]} min after it has collided; give at least {LEAST_DURATION} (minutes)"
        )
    if not math.isclose(steps := WINDOW / sample_interval, round(steps)):
        raise DataError(
            f"the claims on velocity pool steps over {WINDOW} min, which sample_interval="
            f"{sample_interval:g} does not divide; give one that does, such as 1, 2 or 5"
        )


def judge(data: Experiments) -> dict[str, list[Claim]]:
    return {
        "Pairs on a lane": _lane(data.lane, data.lane_control),
        "Pairs in a gradient": _gradient(data.lane_gradient),
        "One cell type in the plane": _homogeneous(data.homogeneous),
        "Two cell types in the plane": _heterogeneous(data.heterogeneous),
    }


def _lane(ds: xr.Dataset, control: xr.Dataset) -> list[Claim]:
    evidence = Evidence(ds)
    claim, check = evidence.claim, evidence.check
    final = evidence.draws(measures.final_distance, ds)
    apart = evidence.draws(measures.moved_apart, ds)
    least = evidence.draws(measures.least_distance, ds)
    away = evidence.draws(measures.bindings_away, ds)
    radius = float(ds["radius"])
    touching = 2 * radius
    mean = _window(evidence.counted(measures.distance_after_collision, ds), 0, math.inf)
    wider = _per_cent(mean, mean.isel(case=S1))
    s2 = ds.isel(case=S2)
    velocity, once = (
        _velocity_away(evidence, measures.velocity_after_collision, each) for each in (s2, control)
    )
    free = _velocity_away(evidence, measures.velocity_before_collision, s2)
    early, early_once, early_free = (_window(each, *EARLY) for each in (velocity, once, free))
    late, late_free = (_window(each, *LATE) for each in (velocity, free))
    share = "share of collided pairs that move apart"

    def rise(draws: xr.DataArray) -> xr.DataArray:
        return draws.isel(case=S3) - draws.isel(case=S1)

    claim("separate", "4a", "Cells separate after they collide.")
    check("final distance, least of S1 to S3, µm", final.min("case"), above=touching)

    claim("slight_overlap", "4a", "They overlap only slightly.")
    check(
        "a pair's deepest overlap in S2, µm", touching - least.isel(case=S2), below=SLIGHT * radius
    )

    claim("similar_distances", "4b", "S1 to S3 have similar mean distances.")
    check("mean distance after the first collision in S1, µm", mean.isel(case=S1))
    check("change to S2, %", wider.isel(case=S2), *_near(0, LITTLE_CHANGE))
    check("change to S3, %", wider.isel(case=S3), *_near(0, LITTLE_CHANGE))

    claim(
        "share_apart",
        "5",
        "56% of collided pairs move apart (about 65% in the experiment that it cites).",
        calibrated=True,
    )
    check(f"{share}, S1 to S3", apart.mean("case"), *_near(PAPER_APART, SHARE_MARGIN))

    claim("least_distance", "4b", "The least distance grows from S1 to S3.")
    check("least distance, S3 − S1, µm", rise(least), above=0)

    claim("binding_away", "4c", "Binding away from the contact grows from S1 to S3.")
    check("share of bindings away, S3 − S1", rise(away), above=0)

    claim("direction", "5d–f", "The direction after a collision barely depends on the scenario.")
    check(f"{share}, S3 − S1", rise(apart), *_near(0, DIRECTION_MARGIN))

    claim(
        "fast_decay", "6a", "Before a collision the velocity dies away, much sooner than after one."
    )
    check("normalised velocity away from the partner in S2 at 0–60 min", early_free)
    check("the same at 60–300 min", late_free)
    check("that over the same after a collision", late_free / late, *_near(0, MUCH_LESS))

    claim("slow_decay", "6b", "After a collision the velocity away from the partner decays slowly.")
    check("normalised velocity in S2 at 60–300 min", late, above=0)
    check("its fall from that at 0–60 min", early - late, above=0)

    claim(
        "persistence", "6b", "That slow decay comes from persistence, not from repeated collisions."
    )
    check("normalised velocity in S2 at 0–60 min", early)
    check("the same with one collision only", early_once)
    check("the second over the first", early_once / early, above=PERSISTING)

    return evidence.claims


def _gradient(ds: xr.Dataset) -> list[Claim]:
    evidence = Evidence(ds)
    claim, check = evidence.claim, evidence.check
    final = evidence.draws(measures.final_distance, ds)
    spread = evidence.draws(measures.final_distance_spread, ds)
    right = evidence.draws(measures.outcomes, ds).sel(outcome="both right")
    away = evidence.draws(measures.bindings_away, ds, by="cell")
    slight = _near(0, SLIGHT * float(ds["radius"]))
    after, before = (
        evidence.counted(each, ds, window=WINDOW).sel(side="left")
        for each in (measures.velocity_after_collision, measures.velocity_before_collision)
    )
    at_once = _window(after, *AT_ONCE).max("delta_e", skipna=False)
    lag = (_window(after, *EARLY) - _window(before, *EARLY)).max("delta_e", skipna=False)
    turn = _turning_time(after)
    change = f"change from δ_E = {ds['delta_e'].values[0]:g} to {ds['delta_e'].values[-1]:g}"

    def rise(draws: xr.DataArray) -> xr.DataArray:
        return draws.isel(delta_e=-1) - draws.isel(delta_e=0)

    claim("gradient_separation", "7a", "A stronger gradient lowers the separation.")
    check(f"final distance, {change}, µm", rise(final), below=0)

    claim("slight_separation", "7a", "That effect is slight beside the size of a cell.")
    check(f"final distance, {change}, µm", rise(final), *slight)

    claim("gradient_spread", "7a", "A stronger gradient lowers the spread of the separation.")
    check(f"SD of the final distance, {change}, µm", rise(spread), below=0)

    claim("plateau", "7a", "In a strong gradient the distance levels off.")
    _check_plateau(evidence, ds)

    claim("up_the_gradient", "7b", "A stronger gradient turns both cells up the gradient.")
    check(f"share of pairs that both move right, {change}", rise(right), above=0)

    claim("delayed_alignment", "7c,d", "A collision delays the alignment with the gradient.")
    check(
        "left cell's normalised velocity at 0–10 min, greatest of the three gradients",
        at_once,
        below=0,
    )
    check("that at 0–60 min less an uncollided left cell's, greatest of the three", lag, below=0)

    claim("shorter_delay", "7d", "A stronger gradient shortens that delay.")
    check(
        "time until the left cell turns in the weakest gradient, counted to half the "
        "duration at most, min",
        turn.isel(delta_e=0),
    )
    check(f"its {change}, min", rise(turn), below=0)

    claim(
        "left_binding",
        "7e",
        "A stronger gradient weakens binding away from the contact in the left cell.",
    )
    check(f"share of bindings away, {change}", rise(away.isel(cell=0)), below=0)

    claim("right_binding", "7f", "It does not weaken that binding in the right cell.")
    check(f"share of bindings away, {change}", rise(away.isel(cell=1)), -BINDING_MARGIN)

    return evidence.claims


def _check_plateau(evidence: Evidence, ds: xr.Dataset) -> None:
    """The growth of the distance while the time doubles. Only the strongest gradient is judged."""
    distance = evidence.counted(measures.distance_after_collision, ds)
    start, stop = (share * float(ds["time"][-1]) for share in PLATEAU)
    growth = _per_cent(_window(distance, 2 * start, 2 * stop), _window(distance, start, stop))
    *weaker, strongest = ds["delta_e"].values
    what = (
        f"change in the mean distance from {start:g}–{stop:g} to {2 * start:g}–{2 * stop:g} min "
        f"after the collision at δ_E = {strongest:g}, %"
    )
    evidence.check(what, growth.sel(delta_e=strongest), *_near(0, LITTLE_CHANGE))
    for slope in weaker[::-1]:
        evidence.check(f"at δ_E = {slope:g}, %", growth.sel(delta_e=slope))


def _homogeneous(ds: xr.Dataset) -> list[Claim]:
    evidence = Evidence(ds)
    claim, check = evidence.claim, evidence.check
    exponent = evidence.draws(measures.msd_exponent, ds)
    free, colliding = (exponent.sel(collides=each) for each in (False, True))
    final = evidence.draws(measures.msd, ds.isel(time=[0, -1])).isel(time=-1)
    gain = _per_cent(final.sel(collides=True), final.sel(collides=False))
    flat, cued = {"delta_e": 0}, {"delta_e": -1}

    claim("normal_diffusion", "10h", "Free cells diffuse normally.", calibrated=True)
    check("MSD exponent", free.isel(flat), *_near(1, EXPONENT_MARGIN))

    claim(
        "free_exponent",
        "10h",
        "Free chemotaxing cells have an MSD exponent of 1.34.",
        calibrated=True,
    )
    check("MSD exponent", free.isel(cued), *_near(PAPER_EXPONENT, EXPONENT_MARGIN))

    claim("superdiffusion", "10h", "Colliding cells superdiffuse.")
    check("MSD exponent", colliding.isel(flat), above=1)

    claim("exponent_rises", "10h", "Collisions raise the exponent of chemotaxing cells above 1.34.")
    check("MSD exponent", colliding.isel(cued), above=PAPER_EXPONENT)
    check("its rise over that of free cells", (colliding - free).isel(cued), above=0)

    claim("displacement_rises", "10h", "Collisions raise the displacement.")
    check("change in the final MSD without a gradient, %", gain.isel(flat), above=0)
    check("the same in the gradient, %", gain.isel(cued), above=0)

    return evidence.claims


def _heterogeneous(ds: xr.Dataset) -> list[Claim]:
    evidence = Evidence(ds)
    claim, check = evidence.claim, evidence.check
    mixed, separated = {"layout": "mixed"}, {"layout": "separated"}
    ends = ds.isel(time=[0, -1])
    moved, across = (
        evidence.draws(measures.displacement, ends, by="cell_type", direction=it) for it in (0, 90)
    )
    squares = evidence.draws(measures.msd, ends, by="cell_type").isel(time=-1).sel(OTHER)
    # The paper sets dispersion against moving as a sheet, so the common drift is taken out.
    spread = (squares - (moved**2 + across**2).sel(OTHER)) ** 0.5
    on, off = (moved.sel(heterotypic=each) for each in (True, False))
    late = ds.sel(separated).isel(time=slice(ds.sizes["time"] // 2, None))
    mixing = evidence.draws(measures.mixing_index, late, frames=21)
    more_mixing = mixing.sel(heterotypic=True) - mixing.sel(heterotypic=False)
    change, gain = _per_cent(on, off).sel(mixed | CHEMOTAXING), (on - off).sel(separated)
    shift = (on - off).sel(mixed | OTHER)
    slight = _near(0, SLIGHT * float(ds["radius"]))
    contact = "heterotypic on − off"

    def by_contact(draws: xr.DataArray) -> xr.DataArray:
        return _per_cent(*(draws.sel(mixed).sel(heterotypic=each) for each in (True, False)))

    def by_layout(draws: xr.DataArray) -> xr.DataArray:
        return _per_cent(*(draws.sel(each).sel(heterotypic=True) for each in (separated, mixed)))

    claim(
        "mixed_little_change",
        "11",
        "In a mixed population, heterotypic contact hardly affects the chemotaxing cells.",
    )
    check("chemotaxing cells' x displacement with it, µm", on.sel(mixed | CHEMOTAXING))
    check("without it, µm", off.sel(mixed | CHEMOTAXING))
    check("change, %", change, *_near(0, LITTLE_CHANGE))

    claim("others_little_change", "11", "It hardly affects the other cells either.")
    check(f"their x displacement, {contact}, µm", shift)
    check(
        "that over the chemotaxing cells' without it, %",
        100 * shift / off.sel(mixed | CHEMOTAXING),
        *_near(0, LITTLE_CHANGE),
    )

    claim("dispersed", "11a,d", "It scatters the other cells, like billiard balls.")
    check(
        "change that it makes in the spread of their displacements, %", by_contact(spread), above=0
    )
    check("in their final MSD, which includes their drift, %", by_contact(squares))

    claim("less_dispersed", "11a, 12a", "It scatters them less when the types start separated.")
    check("change in that spread from mixed to separated, %", by_layout(spread), below=0)
    check("in their final MSD, %", by_layout(squares))

    claim(
        "losing_helps",
        "11, 12",
        "Losing heterotypic contact helps chemotaxis in either arrangement.",
    )
    check("gain in x displacement, mixed, µm", (off - on).sel(mixed | CHEMOTAXING), above=0)
    check("separated, µm", (off - on).sel(separated | CHEMOTAXING), above=0)

    claim("boundary", "12b,c", "In a separated population, heterotypic contact keeps the boundary.")
    check(f"mixing index over the second half, {contact}", more_mixing, below=0)

    claim("carried_along", "12g", "There it carries the other cells along.")
    check(f"their x displacement, {contact}, µm", gain.sel(OTHER), above=0)

    claim("slightly_carried", "12g", "That effect is slight.")
    check(f"their x displacement, {contact}, µm", gain.sel(OTHER), *slight)

    claim("slowed", "12h", "There it slows the chemotaxing cells.")
    check(f"their x displacement, {contact}, µm", gain.sel(CHEMOTAXING), below=0)

    return evidence.claims


def _velocity_away(evidence: Evidence, measure: Measure, ds: xr.Dataset) -> xr.DataArray:
    velocity = evidence.counted(measure, ds, window=60)
    away = (velocity.sel(side="right") - velocity.sel(side="left")).reset_coords(drop=True) / 2
    return away.assign_coords(pairs=velocity["pairs"].isel(side=0).variable)


def _window(curve: xr.DataArray, start: float, stop: float) -> xr.DataArray:
    """The mean of a curve over pairs, from `start` to `stop`."""
    part = curve.isel(time=(curve["time"] >= start) & (curve["time"] < stop))
    return part.weighted(part["pairs"]).mean("time").reset_coords(drop=True)


def _turning_time(velocity: xr.DataArray) -> xr.DataArray:
    """When the running sum of a velocity is least, within the first half, where most pairs are."""
    half = velocity.isel(time=slice(velocity.sizes["time"] // 2)).reset_coords(drop=True)
    so_far = half.cumsum("time") - half  # at the start of each window
    return so_far.idxmin("time")


def _per_cent(new: xr.DataArray, old: xr.DataArray) -> xr.DataArray:
    return 100 * (new / old - 1)


def _near(value: float, margin: float) -> tuple[float, float]:
    return value - margin, value + margin
