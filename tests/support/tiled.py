"""Tiled manifests, their requests, and a viewport's pixels counted the slow way."""

import numpy as np

START = 1_780_000_000
SRD = '<SupplementalProperty schemeIdUri="urn:mpeg:dash:srd:2014" value="{}"/>'
TEMPLATE = '<SegmentTemplate media="$RepresentationID$/$Number%03d$.m4s" duration="1"/>'


def even(columns, rows, side=960):
    return [(x * side, y * side, side, side) for y in range(rows) for x in range(columns)]


def mpd(areas, levels=(200, 3000), segments=TEMPLATE, more=""):
    """Tile 3 at its second level has the id `t3q1`. `levels` are kbit/s."""
    sets = "".join(
        f'<AdaptationSet mimeType="video/mp4" codecs="hvt1.1.6.L153" frameRate="30">'
        f"{SRD.format(f'1,{x},{y},{width},{height}')}{segments}"
        + "".join(
            f'<Representation id="t{index}q{level}" width="{width}" height="{height}" '
            f'bandwidth="{kbps * 1000}"/>'
            for level, kbps in enumerate(levels)
        )
        + "</AdaptationSet>"
        for index, (x, y, width, height) in enumerate(areas)
    )
    return f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011"><Period>{more}{sets}</Period></MPD>'


def request(url, at_s, sent=1000, client="192.0.2.1", status=200):
    return (
        f'{client} - - [28/May/2026:20:26:40 +0000] "GET {url} HTTP/1.1" {status} {sent} '
        f'"-" "GPAC/2" msec={START + at_s:.3f} rt=0.000\n'
    )


def counted(areas, size, yaw_deg, pitch_deg, fov_deg=99, panel=(180, 200)):
    """Each area's share of the panel's pixels. The defaults have the shape of a Vive Pro."""
    focal = panel[0] / 2 / np.tan(np.radians(fov_deg / 2))
    x, y = np.meshgrid(*(np.arange(side) + 0.5 - side / 2 for side in panel))
    rays = np.stack([x.ravel(), y.ravel(), np.full(x.size, focal)])
    a, b = np.radians([yaw_deg, pitch_deg])
    turn = [[np.cos(a), 0, np.sin(a)], [0, 1, 0], [-np.sin(a), 0, np.cos(a)]]
    tilt = [[1, 0, 0], [0, np.cos(b), np.sin(b)], [0, -np.sin(b), np.cos(b)]]
    right, up, ahead = np.array(turn) @ tilt @ (rays / np.linalg.norm(rays, axis=0))
    column = (np.degrees(np.arctan2(right, ahead)) + 180) / 360 * size[0]
    row = (90 - np.degrees(np.arcsin(up))) / 180 * size[1]
    return [
        float(np.mean((x <= column) & (column < x + w) & (y <= row) & (row < y + h)))
        for x, y, w, h in areas
    ]
