"""What the live kernels read and write. An unknown number is NaN."""

from msgspec import Struct

from ..common import CODECS
from ..equations import (
    band,
    cloud_metadata,
    multiscreen,
    p1203,
    perceive,
    pointcloud,
    qstar,
    remembered,
    remote,
    rolling,
    tile,
    unified,
)
from ..equations.cloud_metadata import Rated as CloudRated
from ..equations.remote import Rated as RemoteRated
from ..equations.unified import Rated as UnifiedRated
from ..outputs import SCORES, Loss, Scores
from ..records import ByCause

NO_PICTURE, VIDEO, HIGH_LOW, TILES = range(4)
AV1, VVC, OTHER_CODEC = range(len(CODECS), len(CODECS) + 3)  # a layer's codec, after CODECS

place_of = list(SCORES).index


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
    eyes_across: float
    eyes_down: float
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
    dropped_fps: float
    unrated: bool  # no ratings cover this kind of video
    viewing: Viewing


class Placing:
    """Where a layer is seen. It is given for tiles only."""

    weight: float  # its share of the viewport; the kernel works it out where that is not given
    zone1_tiles: int
    zone2_tiles: int
    zone3_tiles: int


class Measures:
    """Few streams have any, so they are written only then, and last for one sample."""

    given: bool
    qp: float
    psnr: float
    ssim: float
    vif: float
    vmaf: float
    vmaf_upscaled: float
    psnr_upscaled: float


class Layer:
    """A stream, or all the tiles of one quality level side by side."""

    codec: int
    bitrate_kbps: float
    pixels: float
    fps: float  # as coded
    share: float  # of the sphere, or of a flat picture
    full_width: float  # pixels across the whole picture at this layer's density
    measures: Measures
    placing: Placing


class Gof:
    media_s: float
    download_s: float
    decode_s: float
    pcpsnr: float
    level: float
    closeness: float
    # At most one of these three is known: the one that its codec's ratings bear out.
    qp: float
    frame_kbit: float
    points: float
    distance: float


class Cloud:
    """What holds for all of a sample's GoFs."""

    gofs: int
    fps: float
    seek_s: float
    download_load: float
    decode_load: float


class Frames:
    """Of remote rendering."""

    bitrate_kbps: float
    pixels: float
    fps: float
    latency_ms: float
    known: bool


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
    by_papers: bool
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
    unified: unified.Coefficients
    unified_rated: UnifiedRated
    remote: remote.Coefficients
    remote_rated: RemoteRated
    cloud_metadata: cloud_metadata.Coefficients
    cloud_rated: CloudRated
    rolling: rolling.Coefficients
    remembered: remembered.Coefficients
    band: band.Coefficients


# A session's state. Second n of media is in place n % length of each ring.


class Impression:
    now: rolling.State
    decoder: rolling.State  # the decoder's part in the freezes of `now`
    session: remembered.State
    resolution: rolling.Average
    frame_rate: rolling.Average
    viewport: rolling.Average
    latency: rolling.Average
    band: rolling.Average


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
    rated: Gof  # the last whose quality was known
    felt: Impression
    loss_seconds: ByCause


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
    mos_error: float
    model: int  # a place in `Scores`
    stall_count: int
    stall_s: float
    startup_s: float
    played_s: float
    frozen_s: float
    extrapolated: bool
    viewport_assumed: bool
    known_scores: int  # bit n is set if field n of `Scores` is a number


class Shown(Struct, gc=False):
    """The picture now, and the points that it loses. What is left of 5 is lost to coding."""

    video: float
    quality: float  # on the scale of `mos`: O.34 for the papers' flat video, otherwise `video`
    resolution: float
    frame_rate: float
    viewport: float
    latency: float
    band: float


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
    scores: Scores  # this and the next are also one array, `figures`
    loss: Loss
    shown: Shown
    playout: Playout


class Desk:
    """What a kernel works at. It is one record because each argument costs time in every call."""

    settings: Settings
    interval: Interval
    scene: Scene
    cloud: Cloud
    frames: Frames
    out: Outputs
