"""The paper's claims, each as measurements and the ranges in which they must lie."""

import xarray as xr

from cilanalysis import measures
from cilanalysis.paper.experiments import S1, S2, S3, Experiments
from cilanalysis.paper.verdicts import Claim, Evidence
from cilanalysis.uncertainty import resampled

# Margins for claims of agreement or of little change.
SHARE_MARGIN = 0.05  # tells the paper's 56% from the 65% of the experiment that it cites
DIRECTION_MARGIN = 0.1  # about what the paper's 64 pairs could have shown
BINDING_MARGIN = 0.01  # a fiftieth of the even share, 0.5
EXPONENT_MARGIN = 0.1
LITTLE_CHANGE = 10  # per cent
PERSISTING = 0.5  # the part of the velocity that must outlast the loss of later collisions

PAPER_APART, PAPER_EXPONENT = 0.56, 1.34
CHEMOTAXING, OTHER = {"cell_type": "chemotaxing"}, {"cell_type": "other"}


def judge(data: Experiments) -> dict[str, list[Claim]]:
    return {
        "Pairs on a lane": _lane(data.lane, data.lane_control),
        "Pairs in a gradient": _gradient(data.lane_gradient),
        "One cell type in the plane": _homogeneous(data.homogeneous),
        "Two cell types in the plane": _heterogeneous(data.heterogeneous),
    }


def _lane(ds: xr.Dataset, control: xr.Dataset) -> list[Claim]:
    evidence = Evidence.of(ds)
    check = evidence.check
    final = evidence.draws(measures.final_distance, ds)
    apart = evidence.draws(measures.moved_apart, ds)
    least = evidence.draws(measures.least_distance, ds)
    away = evidence.draws(measures.bindings_away, ds)
    touching = 2 * float(ds["radius"])
    velocity, once = (_velocity_away(evidence, each) for each in (ds.isel(case=S2), control))
    early, early_once = (_window(each, 0, 60) for each in (velocity, once))
    late = _window(velocity, 60, 300)
    share = "share of collided pairs that move apart"

    def rise(draws: xr.DataArray) -> xr.DataArray:
        return draws.isel(case=S3) - draws.isel(case=S1)

    return [
        Claim(
            "separate",
            "Cells separate after they collide.",
            (check("final distance, least of S1 to S3, µm", final.min("case"), above=touching),),
        ),
        Claim(
            "share_apart",
            "56% of collided pairs move apart (about 65% in the experiment that it cites).",
            (check(f"{share}, S1 to S3", apart.mean("case"), *_near(PAPER_APART, SHARE_MARGIN)),),
            calibrated=True,
        ),
        Claim(
            "least_distance",
            "The least distance grows from S1 to S3.",
            (check("least distance, S3 − S1, µm", rise(least), above=0),),
        ),
        Claim(
            "binding_away",
            "Binding away from the contact grows from S1 to S3.",
            (check("share of bindings away, S3 − S1", rise(away), above=0),),
        ),
        Claim(
            "direction",
            "The direction after a collision barely depends on the scenario.",
            (check(f"{share}, S3 − S1", rise(apart), *_near(0, DIRECTION_MARGIN)),),
        ),
        Claim(
            "slow_decay",
            "The velocity away from the partner decays slowly.",
            (
                check("normalised velocity in S2 at 60–300 min", late, above=0),
                check("its fall from that at 0–60 min", early - late, above=0),
            ),
        ),
        Claim(
            "persistence",
            "That slow decay comes from persistence, not from repeated collisions.",
            (
                check("normalised velocity in S2 at 0–60 min", early),
                check("the same with one collision only", early_once),
                check("the second over the first", early_once / early, above=PERSISTING),
            ),
        ),
    ]


def _gradient(ds: xr.Dataset) -> list[Claim]:
    evidence = Evidence.of(ds)
    check = evidence.check
    final = evidence.draws(measures.final_distance, ds)
    spread = evidence.draws(measures.final_distance_spread, ds)
    right = evidence.draws(measures.outcomes, ds).sel(outcome="both right")
    away = evidence.draws(measures.bindings_away, ds, by="cell")
    change = f"change from δ_E = {ds['delta_e'].values[0]:g} to {ds['delta_e'].values[-1]:g}"

    def rise(draws: xr.DataArray) -> xr.DataArray:
        return draws.isel(delta_e=-1) - draws.isel(delta_e=0)

    return [
        Claim(
            "gradient_separation",
            "A stronger gradient lowers the separation.",
            (check(f"final distance, {change}, µm", rise(final), below=0),),
        ),
        Claim(
            "gradient_spread",
            "A stronger gradient lowers the spread of the separation.",
            (check(f"SD of the final distance, {change}, µm", rise(spread), below=0),),
        ),
        Claim(
            "up_the_gradient",
            "A stronger gradient turns both cells up the gradient.",
            (check(f"share of pairs that both move right, {change}", rise(right), above=0),),
        ),
        Claim(
            "left_binding",
            "It weakens binding away from the contact in the left cell.",
            (check(f"share of bindings away, {change}", rise(away.isel(cell=0)), below=0),),
        ),
        Claim(
            "right_binding",
            "It does not weaken that binding in the right cell.",
            (check(f"share of bindings away, {change}", rise(away.isel(cell=1)), -BINDING_MARGIN),),
        ),
    ]


def _homogeneous(ds: xr.Dataset) -> list[Claim]:
    evidence = Evidence.of(ds)
    check = evidence.check
    exponent = evidence.draws(measures.msd_exponent, ds)
    free, colliding = (exponent.sel(collides=each) for each in (False, True))
    final = evidence.draws(measures.msd, ds.isel(time=[0, -1])).isel(time=-1)
    gain = _per_cent(final.sel(collides=True), final.sel(collides=False))
    flat, cued = {"delta_e": 0}, {"delta_e": -1}
    return [
        Claim(
            "normal_diffusion",
            "Free cells diffuse normally.",
            (check("MSD exponent", free.isel(flat), *_near(1, EXPONENT_MARGIN)),),
            calibrated=True,
        ),
        Claim(
            "free_exponent",
            "Free chemotaxing cells have an MSD exponent of 1.34.",
            (check("MSD exponent", free.isel(cued), *_near(PAPER_EXPONENT, EXPONENT_MARGIN)),),
            calibrated=True,
        ),
        Claim(
            "superdiffusion",
            "Colliding cells superdiffuse.",
            (check("MSD exponent", colliding.isel(flat), above=1),),
        ),
        Claim(
            "exponent_rises",
            "Collisions raise the exponent of chemotaxing cells above 1.34.",
            (
                check("MSD exponent", colliding.isel(cued), above=PAPER_EXPONENT),
                check("its rise over that of free cells", (colliding - free).isel(cued), above=0),
            ),
        ),
        Claim(
            "displacement_rises",
            "Collisions raise the displacement.",
            (
                check("change in the final MSD without a gradient, %", gain.isel(flat), above=0),
                check("the same in the gradient, %", gain.isel(cued), above=0),
            ),
        ),
    ]


def _heterogeneous(ds: xr.Dataset) -> list[Claim]:
    evidence = Evidence.of(ds)
    check = evidence.check
    mixed, separated = {"layout": "mixed"}, {"layout": "separated"}
    moved = evidence.draws(measures.displacement, ds.isel(time=[0, -1]), by="cell_type")
    on, off = (moved.sel(heterotypic=each) for each in (True, False))
    late = ds.sel(separated).isel(time=slice(ds.sizes["time"] // 2, None))
    mixing = evidence.draws(measures.mixing_index, late, frames=21)
    more_mixing = mixing.sel(heterotypic=True) - mixing.sel(heterotypic=False)
    change, gain = _per_cent(on, off).sel(mixed | CHEMOTAXING), (on - off).sel(separated)
    contact = "heterotypic on − off"
    return [
        Claim(
            "mixed_little_change",
            "Heterotypic contact changes little in a mixed population.",
            (
                check("chemotaxing cells' x displacement with it, µm", on.sel(mixed | CHEMOTAXING)),
                check("without it, µm", off.sel(mixed | CHEMOTAXING)),
                check("change, %", change, *_near(0, LITTLE_CHANGE)),
            ),
        ),
        Claim(
            "losing_helps",
            "Losing heterotypic contact helps chemotaxis in either arrangement.",
            (
                check("gain in x displacement, mixed, µm", (off - on).sel(mixed | CHEMOTAXING), 0),
                check("separated, µm", (off - on).sel(separated | CHEMOTAXING), above=0),
            ),
        ),
        Claim(
            "boundary",
            "In a separated population, heterotypic contact keeps the boundary.",
            (check(f"mixing index over the second half, {contact}", more_mixing, below=0),),
        ),
        Claim(
            "carried_along",
            "There it carries the other cells along.",
            (check(f"their x displacement, {contact}, µm", gain.sel(OTHER), above=0),),
        ),
        Claim(
            "slowed",
            "There it slows the chemotaxing cells.",
            (check(f"their x displacement, {contact}, µm", gain.sel(CHEMOTAXING), below=0),),
        ),
    ]


def _velocity_away(evidence: Evidence, ds: xr.Dataset) -> xr.DataArray:
    velocity = resampled(measures.velocity_after_collision, ds, evidence.boot, window=60)
    away = (velocity.sel(side="right") - velocity.sel(side="left")).reset_coords(drop=True) / 2
    return away.assign_coords(pairs=velocity["pairs"].isel(side=0).variable)


def _window(velocity: xr.DataArray, start: float, stop: float) -> xr.DataArray:
    part = velocity.isel(time=(velocity["time"] >= start) & (velocity["time"] < stop))
    return part.weighted(part["pairs"]).mean("time")


def _per_cent(new: xr.DataArray, old: xr.DataArray) -> xr.DataArray:
    return 100 * (new / old - 1)


def _near(value: float, margin: float) -> tuple[float, float]:
    return value - margin, value + margin
