"""The separation's tunables. Users have `Settings`; these are for experiments."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The weight of each part of the method. `benchmarks/trials.py` turns each off in turn."""

    # The first plate.
    # Whether it is learnt from the whole clip, and not from one window.
    whole_clip: bool = True
    # What a sample's colour and its outlines weigh, beside the log of how many agree with it.
    colour_weight: float = 3.0
    outline_weight: float = 13.0
    # The cost of differing from a confirmed, busy median that is seen both before and after.
    return_weight: float = 20.0
    # The median's head start where half of the samples confirm it, and what a busy place adds.
    head_start: tuple[float, float] = (3.0, 9.0)
    # The cost by which other samples must beat it, summed over a region. A few cells may by chance.
    least_lead: float = 12.0

    # Keeping the plate right.
    # The edge evidence from which a region is a ghost, over 3 to 1, and the times that ghosts are
    # taken out in one window.
    ghost: float = 0.55
    ghost_updates: int = 4
    # Whether it is learnt again in a light that is far from its own.
    relearning: bool = True
    # Seconds after which something that has not moved joins it. A waiting person stays foreground,
    # and a parked car does not stay so for ever.
    timeout: float = 600.0

    # The alternation.
    # The first stage labels one frame in so many.
    first_step: int = 3

    # L.
    # Whether it follows the camera's shake and blur.
    registration: bool = True
    # Whether it has a smooth gain beside the exposure, and the number of that gain's ways of
    # varying in time to which each cell has a response of its own.
    local_light: bool = True
    light_rank: int = 4
    # The log gain by which a place's light may leave the plate's at a prior of a quarter, and what
    # a change of its colour counts for in that.
    light_departure: float = 0.22
    coloured_light: float = 4.0
    # L's deviation, as shares of a change of light: of the place's own, of that which most of the
    # frame has had, and of the exposure's.
    light_errors: tuple[float, float, float] = (0.25, 0.9, 0.14)
    # That deviation, as a share of the light, under which a frame's light is steady.
    steady_light: float = 0.003

    # The scene's likelihood.
    # Whether each place has a variance of its own.
    local_spread: bool = True
    # No deviation is under this many grey levels, nor under this share of the scene's local
    # contrast. Where there is much to see, compression and the smallest shifts change much.
    least_noise: float = 0.68
    contrast_noise: float = 0.06
    # The share of its contrast by which an object blurs into the cells beside it.
    bleed: float = 0.06
    # The share of that variance and of L's that hue and texture are allowed.
    leak: float = 0.25

    # Shadows.
    # The share of an object's contrast by which it may shade the scene near it, the prior of that,
    # and the share of its variance that reflected light gets.
    soft_shade: float = 0.38
    soft_prior: float = 0.45
    reflected: float = 0.4
    # The odds of a shadow over an object, at a depth that the clip's shadows are known to have.
    hard_shadow: float = 3.0
    # Shade is never quite grey or even: hue and texture are allowed the first share of any dimming,
    # and on a rim texture gets the second share of its square.
    tint: float = 0.06
    shade_rim: float = 0.9

    # Objects.
    # The prior of one of which nothing is known, and the weight of the known ones' colours. Those
    # count up to a share of the scene's peak, or they would overrule a high --threshold.
    unknown_object: float = 0.55
    appearance: float = 4.4
    like_scene: float = 0.5
    # The most that one cell can speak for the scene and for an object, as odds. An object may be
    # camouflaged, and one wild sample is no object.
    scene_odds: float = 30.0
    object_odds: float = 180.0

    # The links, in log-odds at λ = 0.5.
    # A cell's length of outline across a flat area, and what that costs more in a block that does
    # not go on in the frames beside it.
    outline_cost: float = 3.5
    brief_cost: float = 8.0
    # The most that the frame before or after can speak for or against an object.
    time_cost: float = 2.0
    # Whether outlines are cut again on pixels.
    pixel_outlines: bool = True
