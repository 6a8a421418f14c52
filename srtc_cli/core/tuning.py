"""The default method's tunables. Users have `Settings`; these are for experiments."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The weight of each part of the method. `benchmarks/trials.py` turns each off in turn."""

    # The plate.
    # Whether the first one is learnt from the whole clip, and not from one window.
    whole_clip: bool = True
    # The cost by which other samples must beat the temporal median, summed over a region. A few
    # cells may do so by chance.
    least_lead: float = 12.0
    # Times that ghosts are taken out of it in one window.
    ghost_updates: int = 2
    # Whether it is learnt again in a light that is far from its own.
    relearning: bool = True
    # Seconds after which something that has not moved joins it. A waiting person stays foreground,
    # and a parked car does not stay so for ever.
    timeout: float = 600.0

    # L.
    # Whether it follows the camera's shake and blur.
    registration: bool = True
    # Whether it has a smooth gain beside the exposure, and each cell's own response to that.
    local_light: bool = True
    # The log gain by which a place's light may leave the plate's at a prior of a quarter.
    light_departure: float = 0.22
    # The error of L, as a share of the light, under which a frame's light is steady.
    steady_light: float = 0.003
    # The prior of its light under which L does not learn from a patch that may be an object.
    unlikely_light: float = 0.75

    # The likelihoods.
    # Whether each place has a variance of its own.
    local_spread: bool = True
    # No deviation is under this many grey levels, nor under this share of the scene's local
    # contrast. Where there is much to see, compression and the smallest shifts change much.
    least_noise: float = 0.7
    contrast_noise: float = 0.08
    # The prior of an object of which nothing is known, and the weight of the known ones' colours.
    unknown_object: float = 0.5
    appearance: float = 4.0
    # The share of an object's contrast by which it may shade the scene near it.
    soft_shade: float = 0.4
    # The odds of a shadow over an object, at a depth that the clip's shadows are known to have.
    hard_shadow: float = 3.0

    # The links, in log-odds at λ = 0.5.
    # A cell's length of outline across a flat area, and what that costs more in a block that does
    # not go on in the frames beside it.
    outline_cost: float = 4.2
    brief_cost: float = 8.0
    # A change of label along the motion.
    time_cost: float = 1.0
    # Whether outlines are cut again on pixels.
    pixel_outlines: bool = True
