"""Good inputs for the fuzzer to spoil. All are invented."""

import json
from urllib.parse import quote

_VIDEO = {"bitrate_kbps": 3000.5, "width": 1280, "height": 720}
_MEASURED = _VIDEO | {"qp": 30, "psnr": 38.5, "ssim": 0.96, "vif": 0.6, "vmaf": 81}
_TILE = {"bitrate_kbps": 400, "width": 480, "height": 480, "qp": 27}
_GOF = {"frames": 30, "download_s": 0.8, "decode_s": 0.4, "pcpsnr": 110, "level": 2}
_NETWORK = {"throughput_kbps": 20000, "delay_ms": 12, "loss_ratio": 0.01}
_HEADSET = {"width": 2064, "height": 2208, "fov_deg": 110}

_REMOTE = _VIDEO | {"fps": 60, "refresh_hz": 72, "game_fps": 70, "latency_ms": 60}
_DEVICE = {"battery_ratio": 0.1, "charging": False, "temperature_c": 41, "throttled": True}
_HALVES = [{"bitrate_kbps": kbps, "width": 960, "height": 960} for kbps in (200, 3000)]

SAMPLES = [
    {"player": "tv", "seq": 0, "ts": 1700000000, "state": "starting", "duration_s": 0.5},
    {"player": "tv", "seq": 1, "video": _MEASURED, "audio": {"bitrate_kbps": 96}, "fps": 24},
    {"player": "tv", "seq": 2, "state": "stalled", "stall_s": 0.5, "dropped_frames": 3},
    {"player": "tv", "content": "park", "video": {"bitrate_kbps": 800}, "display": "mobile"},
    {"player": "hmd", "codec": "hevc", "high": _MEASURED, "low": _VIDEO, "delay_s": 1},
    {"player": "hmd", "format": "180", "video": _MEASURED, "display": _HEADSET},
    {"tiles": [_TILE | {"zone": 1}, _TILE | {"zone": 2, "qp": 35}], "network": _NETWORK},
    {"tiles": [_TILE | {"visible": 0.7, "share": 0.2, "index": 0}], "content": "park"},
    {"player": "cloud", "gofs": [_GOF | {"diagonal": 2, "distances": [1.5, 3]}], "fps": 30},
    {"player": "cloud", "gofs": [{"frames": 15, "bytes": 1e6, "level": 1}], "network": _NETWORK},
    {"player": "pc", "remote": _REMOTE | {"frame_gaps_ms": [30, 190]}, "device": _DEVICE},
    {"player": "pc", "remote": _REMOTE, "stall_s": 0.4, "network": _NETWORK, "flags": ["native"]},
    {"player": "pc", "state": "stalled", "flags": ["disconnected"]},
    {"gofs": [{"frames": 30, "qp": 32, "geometry_qp": 24, "download_s": 2}], "buffer_s": 4},
    {"tiles": _HALVES, "gaze": {"yaw_deg": 30, "pitch_deg": -10}, "delay_s": 1},
    {"player": "tv", "state": "ended"},
]
_FEW_SAMPLES = [SAMPLES[first : first + 4] for first in range(0, len(SAMPLES), 4)]
JSON_LINES = ["".join(json.dumps(sample) + "\n" for sample in few) for few in _FEW_SAMPLES]
JSON_ARRAYS = [json.dumps(few, indent=indent) for few in _FEW_SAMPLES for indent in (None, 1)]
PRETTY = ["\n".join(json.dumps(sample, indent=2) for sample in few) for few in _FEW_SAMPLES]
_HEADER = "player,seq,ts,stall_s,Bitrate (Mbit/s),resolution,labels.room\n"
UNTIDY = [
    _HEADER + "".join(f"a,{n},{ts},{6 * (n == 4)},3,1280x720,x\n" for n, ts in rows)
    for rows in (
        [(n, f"20/12/2026 15:04:{4 * n + 6 * (n >= 4):02}") for n in range(11, -1, -1)],
        [(n, 20261220150405 + 4 * n + 6 * (n >= 4)) for n in range(12)],
        [(n % 4, 250 * (n % 4) + n) for n in range(12)],
        [(n, 46376.5 + n / 8640) for n in range(12)],
        [(n, f"Sun Dec 20 2026 15:0{n}:05 GMT+0100") for n in range(3)],
    )
] + ['{"ts":"12/20/26 3:04 PM","video.bitrate_kbps":900,"width":640,"height":360,"gofs.0":null}\n']
WORKBOOK = {
    "_rels/.rels": (
        '<Relationships><Relationship Id="b" Target="xl/workbook.xml" Type="http://schemas.'
        'openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>'
    ),
    "xl/workbook.xml": '<workbook><sheets><sheet name="a" r:id="s"/></sheets></workbook>',
    "xl/_rels/workbook.xml.rels": (
        '<Relationships><Relationship Id="s" Target="worksheets/a.xml" Type="http://schemas.'
        'openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>'
    ),
}
SHEET = (
    '<worksheet><sheetData><row><c t="str"><v>ts</v></c><c t="str"><v>bitrate_kbps</v></c></row>'
    "<row><c><v>46376.5</v></c><c><v>900.5</v></c></row>"
    '<row><c t="d"><v>2026-12-20T12:00:01</v></c><c t="str"><v>1,5</v></c></row>'
    "</sheetData></worksheet>"
)
P1203 = (
    '{"IGen": {"displaySize": "1920x1080", "device": "pc"},\n'
    '"I23": {"stalling": [[0, 1], [2, 3]]},\n'
    '"I11": {"segments": [{"duration": 3, "bitrate": 96, "codec": "aaclc"}]},\n'
    '"I13": {"segments": [{"duration": 2.5, "bitrate": 900, "fps": 25, "resolution": "640x360"}]}}'
)
CSV = [
    (
        "player,seq,ts,state,duration_s,stall_s,video.bitrate_kbps,video.width,video.height,fps\n"
        "a,1,2024-01-02T03:04:05Z,playing,1.5,0.25,3000.5,1280,720,30\n"
        "a,2,2024-01-02T03:04:06Z,stalled,1,,800,640,360,24\n"
    ),
    (
        "Export\nsep=;\nPlayer;tiles.0.bitrate_kbps;tiles.0.width;tiles.0.height;gofs;flags\n"
        'a;1.400,5;480;480;;gap\nb;;;;"[{""frames"": 30,\n""pcpsnr"": 110}]";\n'
    ),
]
VREXP = "Zone, Tile_no, Seg_no, Reso, Buf_lev, Elapsed\n" + "".join(
    f"Z{zone}, 0, {number}, {level}, 1.0, {number * 1.25}\n"
    for number in (1, 2, 3)
    for zone, level in enumerate(("4K", "1080", "720"), 1)
)

CMCD_REPORTS = "".join(
    f'{members},sid="s",cid="park",sn={n},ts={1700000000000 + 1500 * n},v=2\n'
    for n, members in enumerate(
        [
            "e=ps,sta=s",
            "e=rr,br=(1800;v 64;a),d=2000,ot=v,mtp=(9000;v)",
            "e=ps,sta=p,msd=900,br=(1800;v 64;a),bl=(4000;v)",
            "e=bc,br=600,pb=1800,tb=1800,dfa=3",
            "e=ps,sta=r,bs",
            "e=t,sta=p,bsd=(1500),br=600",
            'e=t,sta=p,bs,bsd=(400;v 390;a 700;v),bsa=(3),bsda=(2600),pr=2,vrqoe-format="360"',
            "e=b,sta=p,bg",
            "e=ps,sta=k",
            "e=ps,sta=e",
        ]
    )
)
_REQUESTS = [
    f'bl={n * 700},br={600 * n + 200},{"bs," * (n == 3)}d=2000,mtp=5000,ot=v,sid="s"'
    for n in range(5)
]
ACCESS_LOGS = [
    "time,url,status\n"
    + "".join(
        f"{1700000009 - 2 * n},/{n}.m4s?CMCD={quote(cmcd)},200\n"
        for n, cmcd in enumerate(_REQUESTS)
    ),
    "".join(
        f'127.0.0.1 - - [02/Jan/2024:03:04:{2 * n:02} +0100] "GET /{n}.m4s?CMCD={quote(cmcd)} '
        'HTTP/1.1" 200 9000 "-" "Player/1.0"\n'
        for n, cmcd in enumerate(_REQUESTS)
    ),
    "#Fields: date time cs-method cs-uri-stem cs-uri-query\n"
    + "".join(
        f"2024-01-02 03:04:{2 * n:02} GET /{n}.m4s CMCD={quote(cmcd)}\n"
        for n, cmcd in enumerate(_REQUESTS)
    ),
    "".join(
        json.dumps({"ts": 1700000000.5 + 2 * n, "uri": f"/{n}.m4s", "cmcd_request": cmcd}) + "\n"
        for n, cmcd in enumerate(_REQUESTS)
    ),
    *(
        "".join(
            line.replace("SECOND", str(2 * n)).replace("QUERY", f"CMCD={quote(cmcd)}") + "\n"
            for n, cmcd in enumerate(_REQUESTS)
        )
        for line in (
            '<134>2024-01-02T03:04:0SECONDZ edge web[1]: {"url": "/s?QUERY", "status": 200}',
            '{"records": [{"time": 170000000SECOND, "properties": {"requestUri": "/s?QUERY"}}]}',
            '{"log": "ts=170000000SECOND method=GET url=\\"/s?QUERY\\"", "stream": "stdout"}',
            '{"at": "2 Jan 2024 03:04:0SECOND", "cmcd-session-id": "s", "cmcd": "//1.0@V/pr=2"}',
            "2024-01-02\t03:04:0SECOND\tE\t9\t::1\tGET\th\t/s\t200\t-\tP\tQUERY" + "\t0.1" * 7,
            "1 7 170000000SECOND.5 9000 192.0.2.1 200 GET v/s.m4s QUERY",
            "HIT|200|1/2/24 3:04:0SECOND PM|192.0.2.1|/s?QUERY",
            "Tue Jan 2 03:04:0SECOND 2024 GET /s?QUERY",
            "Jan 2 03:04:0SECOND edge web[1]: GET /s?QUERY",
        )
    ),
    "timestamp,sid,br,bsd\n638400000000000000,s,900,\n638400000090000000,s,900,(400;v)\n",
]
_ENTRIES = [
    {"startedDateTime": f"2024-01-02T03:04:0{n}Z", "request": {"url": f"/s?CMCD={quote(cmcd)}"}}
    for n, cmcd in enumerate(_REQUESTS)
]
EXPORTS = [json.dumps(_ENTRIES), json.dumps({"log": {"entries": _ENTRIES}}, indent=1)]

_MPV_PROPERTIES = [
    ("path", "https://me:word@cdn.example/exp=1/park.mp4?sig=a/b"),
    ("file-format", "mkv"),
    ("file-size", 900000),
    ("duration", 4.0),
    ("speed", 1.0),
    ("width", 1280),
    ("height", 720),
    ("container-fps", 24.0),
    ("video-format", "h264"),
    ("video-bitrate", 1800000),
    ("audio-codec-name", "aac"),
    ("audio-bitrate", 64000),
    ("seeking", False),
    ("time-pos", 0.04),
    ("frame-drop-count", 2),
    ("demuxer-cache-idle", False),
    ("time-pos", 0.08),
    ("demuxer-cache-duration", 3.5),
    ("paused-for-cache", True),
    ("paused-for-cache", False),
]
MPV = "\n".join(
    json.dumps(message)
    for message in [
        {"event": "start-file"},
        *({"event": "property-change", "name": n, "data": data} for n, data in _MPV_PROPERTIES),
        {"event": "end-file"},
    ]
)

_TILE_SET = """<AdaptationSet mimeType="video/mp4" codecs="resv.podv+erpv.hvt1.1.6.L153">
<SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="1,{x},0,960,960,1920,960"/>
<FramePacking schemeIdUri="urn:mpeg:mpegB:cicp:VideoFramePackingType" value="4"/>
<BaseURL>v/</BaseURL><SegmentTemplate media="$RepresentationID$_${counter}$.m4s" timescale="10">
<SegmentTimeline><S t="0" d="10" r="1"/><S d="20" r="-1"/></SegmentTimeline></SegmentTemplate>
<Representation id="{x}lo" bandwidth="90000" width="480" height="480"/>
<Representation id="{x}hi" bandwidth="900000" width="960" height="960"/></AdaptationSet>"""
TILED_MANIFEST = "<MPD><Period>{}{}</Period></MPD>".format(
    _TILE_SET.format(x=0, counter="Time"), _TILE_SET.format(x=960, counter="Number%02d")
)
_TILE_URLS = [
    "/v/0hi_0.m4s",
    "/v/960lo_01.m4s?yaw_deg=10&pitch_deg=-5",
    "/v/0lo_20.m4s?CMCD=ot%3Dv",
]
TILE_LOGS = [
    "".join(
        f'192.0.2.1 - - [28/May/2026:20:26:4{second} +0000] "GET {url} HTTP/1.1" 200 90000\n'
        for second, url in enumerate(_TILE_URLS)
    ),
    "".join(f"[DASH] AS#2 got {url} stats: 90000 bytes in 0.1 sec\n" for url in _TILE_URLS),
]
HEAD_TRACES = [
    "time_s,yaw_deg,pitch_deg\n0.5,10,-5\n1,,\n1.5,20,355\n",
    "time_ms;x;y;z;w\n0;0;0,707;0;0,707\n",
    "# user t yaw pitch\na 100 0.5 0.2\nb 200 6.1 0.3\n",
    "session,ts,qw,qx,qy,qz,vx,vy,vz\nP1,2026-05-28T20:26:41Z,0.6,0,0,0.8,0,0.7,0.7\n",
    "frame\tlongitude\tlatitude\n0\t0.5\t0.25\n30\t0.75\t0.5\n",
    "PlaybackTime,forward.x,forward.y,forward.z\n500,0.6,0,0.8\n500.1,0,1,0\n",
]
NUMBERED_TRACE = "0.1 0.6 0 0 0.8\n1.1 1 0 0 0\n"
_WEBRTC_STATISTICS = {
    "timestamp": [1700000000000 + 1000 * second for second in range(5)],
    "framesDecoded": [0, 30, 30, 40, 70],
    "bytesReceived": [0, 90000, 90000, 120000, 210000],
    "totalFreezesDuration": [0, 0, 0, 1.6, 1.6],
    "qpSum": [750, 750, 1000, 1750],
    "frameWidth": [1280] * 4,
    "frameHeight": [720] * 4,
    "codecId": ["IT"],
    "mimeType": ["video/H264"],
}
_WEBRTC_SERIES = {"startTime": "2026-05-28T20:26:40Z", "endTime": "2026-05-28T20:26:44Z"}
WEBRTC_DUMPS = [
    json.dumps({"getUserMedia": [], "PeerConnections": {"1-1": {"stats": stats}}}, indent=1)
    for first in (0, 1)
    for stats in [
        {
            f"IT-{name}": _WEBRTC_SERIES
            | {"statsType": "inbound-rtp", "values": json.dumps(values)}
            for name, values in list(_WEBRTC_STATISTICS.items())[first:]
        }
    ]
]
_LAYER_TILE = """<AdaptationSet mimeType="video/mp4">
<SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="1,{0},0,{1},{1}"/>
<Representation bandwidth="90000" width="{1}" height="{1}" qualityRanking="{1}"/></AdaptationSet>"""
_LAYERS = "".join(_LAYER_TILE.format(x * side, side) for side in (960, 240) for x in (0, 1))

MANIFESTS = [
    TILED_MANIFEST,
    f"<MPD><Period>{_LAYERS}</Period></MPD>",
    (
        '#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=800000,RESOLUTION=640x360,CODECS="avc1.64001e"\na.m3u8\n'
        "#EXT-X-STREAM-INF:BANDWIDTH=3000000,RESOLUTION=1280x720,FRAME-RATE=29.97\nb.m3u8\n"
    ),
    """<?xml version="1.0"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011"><Period>
<AdaptationSet mimeType="video/mp4" codecs="hvc1.1.6.L153" frameRate="30000/1001">
<Representation bandwidth="800000" width="640" height="360"/>
</AdaptationSet>
<AdaptationSet mimeType="audio/mp4"><Representation bandwidth="64000" codecs="mp4a.40.2"/>
</AdaptationSet></Period></MPD>
""",
]
_FEATURES = {
    "dfd_mean": 3.1,
    "dfd_std": 4.2,
    "fd_mean": 5.3,
    "luma_mean": 110,
    "luma_std": 45,
    "gabor_mean": 2.5,
}
_CONTENT = {
    "format": "360",
    "codec": "hevc",
    "fps": 30,
    "sphere": {"width": 3840, "height": 1920},
    "ladder": [_MEASURED, {"bitrate_kbps": 800, "width": 640, "height": 360}],
    "grid": {"areas": [{"x": x, "y": 0, "width": 1, "height": 1} for x in (0, 1)]},
    "features": _FEATURES,
    "tile_features": [_FEATURES],
    "levels": [{"level": 1, "pcpsnr": 105}],
    "diagonal": 2,
}
CATALOGUE = json.dumps({"version": 1, "contents": {"*": _CONTENT}}, indent=1)
CONFIGURATION = """version = 1
host_id = "rig"
[listen]
http = "127.0.0.1:0"
origins = ["loopback", "http://localhost:8000"]
[scoring]
window_s = 10
idle_timeout_s = 30.0
base = "p1203"
display = { width = 2064, height = 2208, fov_deg = 110 }
[alerts.drop]
points = 0.5
memory_s = 20.0
[alerts.stutter]
missed_ratio = 0.05
window_s = 10.0
[alerts.battery]
ratio = 0.15
[names]
tv = "Seat 4"
[limits]
sessions = 3
"""
RATINGS = [
    (
        "content,codec,bitrate_kbps,width,height,mos\npark,h264,3000.5,1280,720,4.1\n"
        '"sea, calm",H.265,800,640,360,2.5\n'
    ),
    "Ratings\n\nContent;Bitrate (kbps);Width;Height;MOS\npark;3.000,5;1280;720;4,1\n;;;;\n",
]
_LEAVES = [{"value": 0.5, "playbacks": 4}, {"value": 9, "playbacks": 6}]
_ROOT = {"value": 5, "playbacks": 10, "input": "delay_ms", "threshold": 18}
TREES = json.dumps(
    {
        "version": 1,
        "model": "perceive_trees",
        "origin": "simulated",
        "media_s": 60,
        "switch_mbps": 1.5,
        "ranges": {"delay_ms": [1, 130]},
        "trees": {
            name: [_ROOT | {"at_most": 1, "above": 2}, *_LEAVES]
            for zone in ("zone1", "zone2", "zone3")
            for name in (f"{zone}_mbps", f"{zone}_switches", "stall_s", "startup_s")
        },
    }
)
_ALVR_SESSION = {
    "server_version": "20.14.1",
    "openvr_config": {"eye_resolution_width": 1536, "eye_resolution_height": 1664, "codec": 1},
    "client_connections": {"a.client": {"connection_state": "Streaming"}},
    "session_settings": {
        "video": {"bitrate": {"mode": {"variant": "ConstantMbps", "ConstantMbps": 30}}}
    },
}
_ALVR_FRAME = {
    "server_fps": 72,
    "total_pipeline_latency_s": 0.06,
    "network_s": 0.005,
    "bitrate_directives": {"requested_bitrate_bps": 3e7},
}
_ALVR_EVENTS = [
    ("Session", _ALVR_SESSION),
    *(("GraphStatistics", _ALVR_FRAME | {"client_fps": fps}) for fps in (72, 5, 2, 5, 5, 0.3, 72)),
    ("StatisticsSummary", {"battery_hmd": 12, "hmd_plugged": False}),
    ("Log", {"severity": "Info", "content": "Client disconnected. Timeout"}),
]
ALVR = [
    "".join(
        json.dumps({"timestamp": f"15:59:0{at}.643", "event_type": {"id": name, "data": data}})
        + "\n"
        for at, (name, data) in enumerate(_ALVR_EVENTS)
    ),
    "total_pipeline_latency_s,client_fps,requested_bps\n" + "0.08,5.5,3e7\n0.3,2,3e7\n" * 3,
]
VRAPI = "FPS=45/90,Prd=32ms,Stale=40,Stale2/5/10/max=2/1/0/30,PLS=1,Temp=41.0C/0.0C,App=4.50ms\n"


def _studio_message(second: int) -> dict[str, object]:
    header = {"pid": 7, "applicationId": "org.example.app"}
    time = {"seconds": 1718395210 + second, "nanos": 5}
    return {"header": header | {"timestamp": time}, "message": VRAPI}


QUEST = [
    *(
        "".join(start.format(second) + VRAPI for second in (10, 11, 30)) + "ASW=90, Type=App\n"
        for start in (
            "06-14 22:00:{}.011  2072 10406 I VrApi   : ",
            "[ 2024-06-14 22:00:{}.011 +0200  2072:10406 I/VrApi    ]\n",
            "17183952{}.011 I/VrApi   ( 2072): ",
        )
    ),
    (
        "Time Stamp,average_frame_rate,display_refresh_rate,stale_frames_consecutive,"
        "app_gpu_time_microseconds,stale_frame_count,battery_level_percentage,power_level_state\n"
        + "".join(f"{n}998,72,72,0,2587,0,80,0\n" for n in range(12))
        + "12996,30,72,40,2458,42,12,1\n13996,0,72,72,2458,72,12,1\n"
    ),
    json.dumps({"logcatMessages": [_studio_message(second) for second in range(3)]}, indent=1),
]
_CLOUD = "PointCloudRenderer#2, fps=15.07, latency_ms=66, points_per_cloud=293285"
VR2GATHER = "".join(
    f"stats: seq=1, ts={57_600 + second}.5, component={rest}\n"
    for second, rest in (
        (0, "PointCloudPipelineOther#1, self=0, userid=a"),
        (0, "PointCloudPipelineOther#1, renderer=PointCloudRenderer#2, decoder=Decoder#0"),
        (0, "PointCloudPipelineOther#1, reader=Reader#1, codec=cwi1"),
        (1, "Decoder#0, decoder_ms=13.00"),
        (1, "Reader#1.0, bytes_per_packet=32425"),
        *((second, f"{_CLOUD}, timestamp=1707922808144") for second in (1, 2, 3, 8, 9)),
        (9, "PointCloudPipelineOther#1, finished=1"),
    )
)
_STEAMVR = {"state": "running", "elapsed_s": 1.0, "refresh_hz": 90, "pid": 7, "app": "Park"}
_STEAMVR_SECONDS: list[dict[str, object]] = [
    {"refreshes": [1, 1, 2, 18, 1], "worn": True, "battery": 0.4, "charging": False},
    {"refreshes": []},
    {"refreshes": [130, 1]},
    {"refreshes": [1], "pid": 8, "worn": False},
]
STEAMVR = "\n".join(json.dumps(_STEAMVR | second) for second in _STEAMVR_SECONDS)
ADB_ANSWERS = [
    "Battery Service state:\n  status: 3\n  level: 14\n  scale: 100\n  temperature: 412\n",
    "Virtual proximity state: DISABLED\nState: HEADSET_MOUNTED\n",
    "List of devices attached\n1WMHH8\tdevice\nadb-2G0 (2)._adb-tls-connect._tcp\toffline\n",
    "org.example.app:remote\n",
]
SESSION_SHEETS = [
    "file,player,condition,rating\np01.log,007,sharp,4\nlogs\\P02,8,blurred,2.5\n",
    "Study\n\nPlayer;Condition;Rating\n7;sharp;4,5\n7;sharp;3\n;;\n",
]
_RATED_SECONDS = {"bitrate_kbps": [900, 3000], "width": [640, 1280], "height": [360, 720]}
RATED_SESSIONS = [
    "\n".join(
        map(
            json.dumps,
            (
                {"content": "park", "mos": 3.5, "stalls": [[1, 2.5]], "seconds": _RATED_SECONDS},
                {"wall": {"frozen": [0, 0.5] * 8, "rating": [80, 40] * 8, "strred": [9, 30] * 8}},
            ),
        )
    )
]
_PLY_HEADER = (
    "ply\nformat {} 1.0\nelement vertex 2\nproperty float x\nproperty float y\nproperty float z\n"
    "property uchar red\nproperty uchar green\nproperty uchar blue\nend_header\n"
)
POINT_CLOUDS = [
    _PLY_HEADER.format("ascii") + "0 1.5 2 10 20 30\n1 1 1 255 0 0\n",
    _PLY_HEADER.format("binary_little_endian") + "000@111@222@abc" * 2,
]
VMAF_LOGS = [
    json.dumps({"frames": [{"metrics": {"vmaf": 80.5}}], "pooled_metrics": {"vmaf": {"mean": 80}}}),
    '<VMAF><params qualityWidth="640" qualityHeight="360"/><frame frameNum="0" vmaf="80"/></VMAF>',
    "Frame,psnr_y,vmaf\n0,38.5,80.5\n1,37,79\n",
]
