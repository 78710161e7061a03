"""The records that the live kernels read and write. An unknown number is NaN."""

import math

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
    smoothness,
    tile,
    unified,
)
from ..equations.cloud_metadata import PointCloudRatedRanges
from ..equations.remote import RemoteRenderingRatedRanges
from ..equations.shapes import RatedRange
from ..equations.unified import VideoRatedRanges
from ..outputs import SCORES, Loss, ModelScores
from ..records import ByCause

NO_PICTURE, VIDEO, HIGH_LOW, TILES = range(4)
AV1, VVC, OTHER_CODEC = range(len(CODECS), len(CODECS) + 3)  # a layer's codec, after CODECS

score_index = list(SCORES).index


# Inputs, for one sample.


class PlaybackIntervalInput:
    """How a sample's time was spent, in this order."""

    startup_s: float
    stall_before_s: float  # for point clouds, NaN asks for the stall that the GoFs imply
    media_s: float
    stall_after_s: float
    decoding_share: float  # of the stalls: the part that was not a wait for data


class ViewingConditionsInput:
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


class VideoInput:
    """The properties of a video picture that all its layers share."""

    kind: int
    layers: int
    coverage: float  # of the sphere; 0 for flat video
    delay_s: float
    dropped_fps: float
    unrated: bool  # no ratings cover this kind of video
    viewing: ViewingConditionsInput


class LayerPlacement:
    """Where a layer is seen. It is given for tiles only."""

    weight: float  # its share of the viewport; the kernel works it out where that is not given
    zone1_tiles: int
    zone2_tiles: int
    zone3_tiles: int


class LayerQualityMetrics:
    """A layer's measured quality. It is written only if there is any, and lasts for one sample."""

    given: bool
    qp: float
    psnr: float
    ssim: float
    vif: float
    vmaf: float
    vmaf_upscaled: float
    psnr_upscaled: float


class VideoLayer:
    """A stream, or all the tiles of one quality level side by side."""

    codec: int
    bitrate_kbps: float
    pixels: float
    fps: float  # as coded
    share: float  # of the sphere, or of a flat picture
    full_width: float  # pixels across the whole picture at this layer's density
    measures: LayerQualityMetrics
    placing: LayerPlacement


class PointCloudGofInput:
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
    geometry_qp: float  # known only beside `qp`
    playable_s: float  # the media that can play while this GoF is fetched and decoded


class PointCloudInput:
    """The properties that all of a sample's GoFs share."""

    gofs: int
    media_s: float  # of them all
    fps: float
    seek_s: float
    download_load: float
    decode_load: float


class RemoteRenderingInput:
    bitrate_kbps: float
    pixels: float
    fps: float
    latency_ms: float
    dropped_share: float
    known: bool


# Coefficients.


class CodecBaseModels:
    """The base models for one codec, on flat video or on a sphere."""

    y: tile.YModelCoefficients
    p1203: p1203.Coefficients
    use_p1203: bool
    scale_by_share: bool
    rated: bool  # whether the chosen model was fitted on this codec; its ranges follow
    kbps_range: RatedRange
    pixels_range: RatedRange
    fps_range: RatedRange


class KernelSettings:
    by_papers: bool
    window_s: int
    stall_horizon_s: float
    tile: tile.TileWeights
    tile_delay_range: RatedRange
    tile_share_range: RatedRange
    qstar: qstar.Coefficients
    wr_psnr: multiscreen.Coefficients
    wr_ssim: multiscreen.Coefficients
    wr_vif: multiscreen.Coefficients
    wr_vmaf: multiscreen.Coefficients
    wr_angle_range: RatedRange
    perceive: perceive.Coefficients
    pointcloud: pointcloud.Coefficients
    unified: unified.Coefficients
    unified_rated: VideoRatedRanges
    remote: remote.Coefficients
    remote_rated: RemoteRenderingRatedRanges
    cloud_metadata: cloud_metadata.Coefficients
    cloud_rated: PointCloudRatedRanges
    rolling: rolling.Coefficients
    remembered: remembered.Coefficients
    band: band.Coefficients
    smoothness: smoothness.Coefficients


# A session's state. Second n of media is at index n % length of each ring.


class FramePacingState:
    """The unevenness of the last few seconds by its cause, and what has yet to join it."""

    gaps_s: float  # from gaps between frames
    stalls_s: float  # from short stalls
    decoding_s: float  # the decoder's part in `stalls_s`
    wait_s: float  # the length of the stall that is open
    wait_decoding_s: float
    unplayed_s: float  # the part of the stalls just ended that was not a freeze
    gap_squares: float  # `squared_excess_frame_time`, summed over this sample's gaps
    stall_squares: float  # the same, over those of its gaps that were stalls


class TimeModelState:
    unevenness: FramePacingState
    now: rolling.RollingMosState
    decoder: rolling.RollingMosState  # the decoder's part in the freezes of `now`
    session: remembered.SessionMosState
    resolution: rolling.RollingAverage
    frame_rate: rolling.RollingAverage
    viewport: rolling.RollingAverage
    latency: rolling.RollingAverage
    stalling: rolling.RollingAverage  # this and the next are from short stalls alone
    decoding: rolling.RollingAverage
    band: rolling.RollingAverage


class SessionTotals:
    watched_s: float  # with a known score. This and the next are read together, so come first
    loss_seconds: ByCause
    position_s: float  # media that had a picture to score: the window's clock
    played_s: float
    startup_s: float
    window_startup_s: float  # the part of it that precedes the window's first second
    unscored_s: float  # media without a picture since the window was last emptied
    stall_s: float
    stall_count: int
    frozen_s: float  # the length of the stall that is open
    last_stall_at_s: float
    pending_watched_s: float  # watched in this sample, and not yet in the session's mean
    mos_seconds: float
    level: float  # of the last GoF
    pcpsnr: float
    rated: PointCloudGofInput  # the last whose quality was known
    time_state: TimeModelState


class VideoSecond:
    """Means over one second of video."""

    video: float
    quality: float  # what is integrated: O.34 for flat video, otherwise `video`
    resolution_loss: float
    frame_rate_loss: float
    viewport_loss: float


class StallsInSecond:
    """The stalls positioned within one second of media."""

    second: int
    events: int
    total_s: float
    decoding_s: float
    recent_s: float  # lengths weighted by recency, as seen from the start of this second
    first_at_s: float
    last_at_s: float


class PointCloudSecond:
    pcpsnr: float
    switch: float


class ViewportZoneSums:
    """The running sums of one PERCEIVE zone, over the session."""

    mbps: float  # the whole-sphere rates of its tiles, summed, as last played
    media_s: float
    tile_seconds: float
    megabits: float
    change_mbps: float
    switches: float


# Outputs.


class KernelResult(Struct, gc=False):
    mos: float
    video_mos: float
    session_mos: float
    mos_error: float
    model: int  # an index into `ModelScores`
    stall_count: int
    stall_s: float
    startup_s: float
    played_s: float
    frozen_s: float
    extrapolated: bool
    viewport_assumed: bool
    known_scores: int  # bit n is set if field n of `ModelScores` is a number


class InstantQuality(Struct, gc=False):
    """The picture now, and the points that it loses. What is left of 5 is lost to coding."""

    video: float
    quality: float  # `video` less unevenness; or for the papers' flat video, O.34
    resolution: float
    frame_rate: float
    viewport: float
    latency: float
    band: float
    stalling: float = 0.0  # this and the next are what recent short stalls take from `quality`
    decoding: float = 0.0
    fps: float = math.inf  # between hitches; infinite if unknown


class PlayoutMeasures:
    """What PERCEIVE's first stage predicts, as observed over the window."""

    zone1_mbps: float
    zone2_mbps: float
    zone3_mbps: float
    zone1_switches: float
    zone2_switches: float
    zone3_switches: float
    stall_s: float
    startup_s: float


class KernelOutputs:
    result: KernelResult
    scores: ModelScores  # this and the next are also one array, `figures`
    loss: Loss
    instant: InstantQuality
    playout: PlayoutMeasures


class KernelContext:
    """A kernel's settings, inputs and outputs, as one record: each argument slows every call."""

    settings: KernelSettings
    interval: PlaybackIntervalInput
    scene: VideoInput
    cloud: PointCloudInput
    frames: RemoteRenderingInput
    out: KernelOutputs
