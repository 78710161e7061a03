"""Hypothesis strategies for samples, out to the ends of every range."""

from hypothesis import strategies as st


def optional(**fields):
    return st.fixed_dictionaries({}, optional=fields)


def merged(*parts):
    return st.tuples(*parts).map(lambda dicts: {k: v for d in dicts for k, v in d.items()})


bitrates = st.floats(100, 80_000) | st.floats(0.001, 1e8)
sides = st.sampled_from([360, 960, 1920, 3840]) | st.integers(1, 65536)
frame_rates = st.sampled_from([10, 24, 30, 60]) | st.floats(0.01, 1000)
codecs = st.sampled_from(["h264", "hevc", "vp9", "av1"])
seconds = st.floats(0, 3) | st.floats(0, 3600)
sized = st.fixed_dictionaries({"bitrate_kbps": bitrates, "width": sides, "height": sides})

streams = merged(
    sized,
    optional(
        codec=codecs,
        fps=frame_rates,
        qp=st.floats(0, 63),
        psnr=st.floats(0, 1000),
        ssim=st.floats(0, 1),
        vif=st.floats(0, 2),
        vmaf=st.floats(0, 100),
        vmaf_upscaled=st.floats(0, 100),
        psnr_upscaled=st.floats(0, 1000),
    ),
)
tiles = merged(
    sized,
    optional(
        visible=st.floats(0, 1),
        zone=st.integers(1, 3),
        share=st.floats(1e-6, 1),
        qp=st.floats(0, 63),
    ),
)
gofs = merged(
    st.fixed_dictionaries({"frames": st.integers(1, 60) | st.integers(1, 100_000)}),
    optional(
        download_s=seconds,
        bytes=st.floats(0, 1e12),
        decode_s=seconds,
        pcpsnr=st.floats(0, 1000),
        level=st.integers(0, 1000),
        diagonal=st.floats(1e-6, 1e9),
        distances=st.lists(st.floats(1e-6, 1e9), max_size=3),
        qp=st.floats(0, 63),
        points=st.floats(0, 1e10),
        geometry_qp=st.floats(0, 63),
        frame_gaps_ms=st.lists(st.floats(0, 400) | st.floats(0, 1e6), max_size=3),
    ),
)
videos = st.fixed_dictionaries(
    {"video": streams}, optional={"format": st.sampled_from(["360", "180"])}
)
high_lows = st.fixed_dictionaries(
    {"high": streams, "low": streams},
    optional={
        "delay_s": seconds,
        "sphere": st.fixed_dictionaries({"width": sides, "height": sides}),
    },
)
grids = st.fixed_dictionaries({"tiles": st.lists(tiles, min_size=1, max_size=5)})
clouds = st.fixed_dictionaries({"gofs": st.lists(gofs, min_size=1, max_size=3)})
remotes = st.fixed_dictionaries(
    {
        "remote": optional(
            bitrate_kbps=bitrates,
            width=sides,
            height=sides,
            fps=st.floats(0, 1000),
            refresh_hz=frame_rates,
            latency_ms=st.floats(0, 1e6),
            network_ms=st.floats(0, 1e6),
            frame_gaps_ms=st.lists(st.floats(0, 1200) | st.floats(0, 1e6), max_size=4),
        )
    }
)
displays = st.sampled_from(["hdtv", "mobile", "quest3"]) | merged(
    st.fixed_dictionaries({"width": sides, "height": sides}),
    st.fixed_dictionaries({"fov_deg": st.floats(1, 360)})
    | st.fixed_dictionaries({"distance_heights": st.floats(0.1, 100)}),
)


@st.composite
def timings(draw):
    duration_s = draw(st.just(1.0) | seconds)
    states = ["playing"] * 4 + ["stalled"] * 2 + ["starting", "seeking", "paused", "ended"]
    timing = {"duration_s": duration_s, "state": draw(st.sampled_from(states))}
    return timing | draw(optional(stall_s=st.floats(0, duration_s)))


samples = merged(
    st.just({}) | videos | high_lows | grids | clouds | remotes,
    timings(),
    optional(
        format=st.sampled_from(["flat", "360", "180", "volumetric", "remote"]),
        stereo=st.sampled_from(["mono", "side_by_side", "top_bottom"]),
        codec=codecs | st.sampled_from(["vpcc", "raw"]),
        fps=frame_rates,
        display=displays,
        dropped_frames=st.integers(0, 10_000_000),
        buffer_s=st.floats(0, 30),
        audio=st.fixed_dictionaries({"bitrate_kbps": bitrates}),
        network=optional(
            throughput_kbps=st.floats(0, 1e9),
            delay_ms=st.floats(0, 1e6),
            loss_ratio=st.floats(0, 1),
        ),
    ),
)
