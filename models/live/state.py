"""What the live kernels read and write. An unknown number is NaN."""

from msgspec import Struct

from ..equations import multiscreen, p1203, perceive, pointcloud, qstar, tile
from ..outputs import Loss, Scores

NO_PICTURE, VIDEO, HIGH_LOW, TILES = range(4)


# Inputs, for one sample.


class Interval:
    """How a sample's time was spent, in this order."""

    startup_s: float
    stall_before_s: float  # for point clouds, NaN asks for the stall that the GoFs imply
    media_s: float
    stall_after_s: float


class Viewing:
    """The sound, the content and the display, which seldom change."""

    audio_codec: int
    audio_kbps: float
    alpha_q: float
    alpha_s: float
    alpha_t: float
    display_width: float
    display_height: float
    angle_deg: float
    headset: bool
    handheld: bool


class Scene:
    """What holds for the whole picture."""

    kind: int
    layers: int
    coverage: float  # of the sphere; 0 for flat video
    delay_s: float
    viewing: Viewing


class Placing:
    """Where a layer is seen. It is given for tiles only."""

    weight: float  # its share of the viewport; the kernel works it out where that is not given
    zone1_tiles: int
    zone2_tiles: int
    zone3_tiles: int


class Layer:
    """A stream, or all the tiles of one quality level side by side."""

    codec: int
    bitrate_kbps: float
    width: int
    height: int
    fps: float
    share: float  # of the sphere, or of a flat picture
    full_width: int  # pixels across the whole picture at this layer's density
    qp: float
    psnr: float
    ssim: float
    vif: float
    vmaf: float
    placing: Placing


class Gof:
    media_s: float
    download_s: float
    decode_s: float
    pcpsnr: float
    level: float
    closeness: float


# Coefficients.


class Base:
    """The base models for one codec, on flat video or on a sphere."""

    y: tile.YCoefficients
    p1203: p1203.Coefficients
    use_p1203: bool
    scale_by_share: bool
    # What the data behind the chosen model covered.
    rated: bool
    lowest_kbps: float
    highest_kbps: float
    fewest_pixels: float
    most_pixels: float
    lowest_fps: float
    highest_fps: float


class Settings:
    window_s: int
    stall_horizon_s: float
    tile: tile.Weights
    shortest_delay_s: float
    longest_delay_s: float
    smallest_share: float
    largest_share: float
    qstar: qstar.Coefficients
    wr_psnr: multiscreen.Coefficients
    wr_ssim: multiscreen.Coefficients
    wr_vif: multiscreen.Coefficients
    wr_vmaf: multiscreen.Coefficients
    narrowest_deg: float
    widest_deg: float
    perceive: perceive.Coefficients
    pointcloud: pointcloud.Coefficients


# A session's state. Second n of media is in place n % length of each ring.


class Totals:
    position_s: float  # media that had a picture to score: the window's clock
    played_s: float
    startup_s: float
    window_startup_s: float  # the part of it that precedes the window's first second
    unscored_s: float  # media without a picture since the window was last emptied
    stall_s: float
    stall_count: int
    frozen_s: float  # the length of the stall that is open
    last_stall_at_s: float
    unrated_s: float  # watched in this sample, and not yet in the session's mean
    watched_s: float
    mos_seconds: float
    level: float  # of the last GoF
    pcpsnr: float


class Second:
    """Means over one second of video."""

    video: float
    quality: float  # what is integrated: O.34 for flat video, otherwise `video`
    resolution_loss: float
    frame_rate_loss: float
    viewport_loss: float


class Stalls:
    """The stalls positioned within one second of media."""

    second: int
    events: int
    total_s: float
    decoding_s: float
    recent_s: float  # lengths weighted by recency, as seen from the start of this second
    first_at_s: float
    last_at_s: float


class CloudSecond:
    pcpsnr: float
    switch: float


class ZoneSums:
    """Of one PERCEIVE zone, over the session."""

    mbps: float  # the whole-sphere rates of its tiles, summed, as last played
    media_s: float
    tile_seconds: float
    megabits: float
    change_mbps: float
    switches: float


# Outputs.


class Result(Struct, gc=False):
    mos: float
    video_mos: float
    session_mos: float
    stall_count: int
    stall_s: float
    startup_s: float
    played_s: float
    frozen_s: float
    extrapolated: bool
    viewport_assumed: bool
    known_scores: int  # bit n is set if field n of `Scores` is a number


class Playout:
    """What PERCEIVE's first stage predicts, as observed over the window."""

    zone1_mbps: float
    zone2_mbps: float
    zone3_mbps: float
    zone1_switches: float
    zone2_switches: float
    zone3_switches: float
    stall_s: float
    startup_s: float


class Outputs:
    result: Result
    loss: Loss
    scores: Scores
    playout: Playout


class Desk:
    """What a kernel works at. It is one record because each argument costs time in every call."""

    settings: Settings
    interval: Interval
    scene: Scene
    out: Outputs
