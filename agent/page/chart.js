// MOS over time with its stalls and alerts, and beneath it the losses, stacked.

const PLOT = { left: 28, right: 8, top: 26, mosHeight: 160, gap: 34, lossHeight: 110, rateHeight: 56, foot: 22 };
const SHORTEST_SPAN_S = 30;
const TICK_STEPS_S = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 86400];

const polyline = (pairs) => pairs.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");

/** The indices of each stretch that has known values and no long silence. */
function knownRuns(ts, values) {
  const steps = ts.slice(1).map((t, i) => t - ts[i]).sort((a, b) => a - b);
  const longest = Math.max(5, 4 * (steps[steps.length >> 1] ?? 0));
  const runs = [];
  ts.forEach((t, i) => {
    if (values[i] == null) return;
    if (values[i - 1] == null || t - ts[i - 1] > longest) runs.push([]);
    runs.at(-1).push(i);
  });
  return runs;
}

/** Each period as [from, to, kind]: a stall, or a pause, a seek or a start. */
function interruptions({ ts, stall_s, state }) {
  const found = [];
  const add = (from, to, kind) => {
    const last = found.at(-1);
    if (last?.[2] === kind && from - last[1] < 0.1) last[1] = to;
    else found.push([from, to, kind]);
  };
  for (let i = 1; i < ts.length; i++) {
    // The total starts again with each session.
    const frozen = stall_s[i] - (stall_s[i] < stall_s[i - 1] ? 0 : stall_s[i - 1]);
    const length = Math.min(frozen, ts[i] - ts[i - 1]);
    if (frozen > 0.002) {
      const from = state[i] === "stalled" ? ts[i] - length : ts[i - 1];
      add(from, from + length, "stall");
    } else if (["paused", "seeking", "starting"].includes(state[i]) && state[i - 1] !== "ended") {
      add(ts[i - 1], ts[i], "idle");
    }
  }
  return found;
}

function timeScale(ts, width) {
  const to = ts.at(-1);
  const from = Math.min(ts[0], to < UNIX_TIMES_FROM ? Math.max(to - SHORTEST_SPAN_S, 0) : to - SHORTEST_SPAN_S);
  const length = Math.max(to - from, 1);
  const pixels = width - PLOT.left - PLOT.right;
  const x = (t) => PLOT.left + ((t - from) / length) * pixels;
  const wanted = (length * 80) / pixels;
  const step = TICK_STEPS_S.find((s) => s >= wanted) ?? Math.ceil(wanted / 86400) * 86400;
  const ticks = [];
  const zone = to < UNIX_TIMES_FROM ? 0 : 60 * new Date(to * 1000).getTimezoneOffset();
  for (let t = Math.ceil((from - zone) / step) * step + zone; t <= to; t += step) ticks.push(t);
  return { x, from, step, ticks: ticks.filter((t) => x(t) < width - 28) };
}

function gridline(y, label, width) {
  return [
    svg("line", { class: "grid", x1: PLOT.left, x2: width - PLOT.right, y1: y, y2: y }),
    svg("text", { class: "end", x: PLOT.left - 6, y: y + 4 }, label),
  ];
}

/** A band for each cause, named where it is thick enough, so that colour is never the only key. */
function lossBands(points, runs, x, y, width) {
  const floor = points.ts.map(() => 0);
  const [bands, names] = [[], []];
  for (const cause of Object.keys(CAUSES)) {
    const lost = points[cause];
    if (!lost.some((value) => value >= MIN_LISTED_LOSS)) continue;
    const edge = (run, share) => run.map((i) => [x(points.ts[i]), y(floor[i] + share * lost[i])]);
    let best = { room: 13 };
    for (const run of runs) {
      const [top, bottom] = [edge(run, 1), edge(run, 0)];
      top.forEach(([at], k) => {
        if (k % 4 || at < top[0][0] + 44 || at > Math.min(top.at(-1)[0], width) - 44) return;
        const near = (pairs) => pairs.filter(([other]) => Math.abs(other - at) < 44).map((p) => p[1]);
        const [high, low] = [Math.max(...near(top)), Math.min(...near(bottom))];
        if (low - high > best.room + 1) best = { room: low - high, x: at, y: (high + low) / 2 + 4 };
      });
      const outline = polyline([...top, ...bottom.reverse()]);
      bands.push(svg("polygon", { class: `band ${cause}`, points: outline }));
    }
    if (best.x) names.push(svg("text", { class: `band-name on-${cause}`, x: best.x, y: best.y }, causeName(cause)));
    lost.forEach((value, i) => (floor[i] += value ?? 0));
  }
  return [bands, names];
}

/** Frames shown, under a dashed line for the rate that was wanted. `foot` is the y of zero. */
function frameRateStrip({ ts, fps, refresh_hz }, x, foot, width) {
  const top = Math.ceil(Math.max(...fps, ...refresh_hz, 1));
  const y = (rate) => foot - (rate / top) * PLOT.rateHeight;
  const line = (rates, kind) => knownRuns(ts, rates).map((run) => (
    svg("polyline", { class: `line ${kind}`, points: polyline([run[0], ...run].map((i) => [x(ts[i]), y(rates[i])])) })
  ));
  return [
    svg("text", { class: "caption", x: 0, y: foot - PLOT.rateHeight - 11 }, "Frames a second"),
    [0, top].map((rate) => gridline(y(rate), String(rate), width)),
    line(refresh_hz, "wanted"),
    line(fps, "fps"),
  ];
}

/** `cursor` is the index of a point, or null. */
function mosChart({ points, alerts }, width, cursor) {
  const { ts, mos } = points;
  const { x, from, ticks } = timeScale(ts, width);
  const mosFoot = PLOT.top + PLOT.mosHeight;
  const lossFoot = mosFoot + PLOT.gap + PLOT.lossHeight;
  const hasRates = points.fps?.some(Boolean);
  const foot = lossFoot + (hasRates ? PLOT.gap + PLOT.rateHeight : 0);
  const mostLost = Math.max(1, ...mos.map((value) => Math.ceil(5 - (value ?? 5))));
  const yMos = (value) => PLOT.top + ((5 - value) / 4) * PLOT.mosHeight;
  const yLoss = (value) => lossFoot - (value / mostLost) * PLOT.lossHeight;
  const runs = knownRuns(ts, mos);

  const line = (field) => runs.map((run) => {
    const known = run.filter((i) => points[field][i] != null);
    const pairs = known.map((i) => [x(ts[i]), yMos(points[field][i])]);
    // A lone point is doubled, for the round cap to draw it.
    return svg("polyline", { class: `line ${field}`, points: polyline([...pairs.slice(0, 1), ...pairs]) });
  });
  const band = runs.map((run) => {
    const known = run.filter((i) => points.mos_error[i] != null);
    const edge = (sign) => known.map((i) => [x(ts[i]), yMos(clampMos(mos[i] + sign * points.mos_error[i]))]);
    return svg("polygon", { class: "likely", points: polyline([...edge(1), ...edge(-1).reverse()]) });
  });
  const period = ([start, end, kind]) => {
    const across = { x: x(start), width: Math.max(x(end) - x(start), 2) };
    return [
      svg("rect", { class: kind, ...across, y: PLOT.top, height: PLOT.mosHeight }),
      kind === "stall" && svg("rect", { class: "stall-foot", ...across, y: mosFoot - 5, height: 5 }),
    ];
  };
  const marker = ([since, alert]) => svg(
    "path",
    { class: "marker", d: `M${x(Math.min(since, ts.at(-1)))} ${PLOT.top + 1}l-5 -8h10z` },
    svg("title", {}, alert.message),
  );
  const at = cursor ?? ts.length - 1;

  return svg(
    "svg",
    { width, height: foot + PLOT.foot, role: "img", "aria-label": `MOS from ${formatClock(ts[0])} to ${formatClock(ts.at(-1))}` },
    svg("text", { class: "caption", x: 0, y: 12 }, "MOS"),
    svg("text", { class: "caption", x: 0, y: mosFoot + PLOT.gap - 11 }, "Points lost"),
    svg("g", {}, [1, 2, 3, 4, 5].map((value) => gridline(yMos(value), String(value), width))),
    svg("g", {}, [0, 1, 2, 3, 4].slice(0, mostLost + 1).map((v) => gridline(yLoss(v), String(v), width))),
    svg("g", {}, ticks.map((t) => svg("text", { class: "middle", x: x(t), y: foot + 17 }, formatClock(t)))),
    svg("g", {}, band),
    svg("g", {}, interruptions(points).map(period)),
    svg("g", {}, line("video_mos"), line("mos")),
    svg("g", {}, lossBands(points, runs, x, yLoss, width)),
    svg("g", {}, hasRates && frameRateStrip(points, x, foot, width)),
    svg("g", {}, alerts.filter(([since]) => since >= from).map(marker)),
    mos[at] != null && svg("circle", { class: "now", cx: x(ts[at]), cy: yMos(mos[at]), r: 4 }),
    cursor != null && svg("line", { class: "cursor", x1: x(ts[at]), x2: x(ts[at]), y1: PLOT.top, y2: foot }),
  );
}

/** The index of the point that is drawn nearest to `pixel`. */
function nearestPoint(ts, width, pixel) {
  const { x } = timeScale(ts, width);
  const distances = ts.map((t) => Math.abs(x(t) - pixel));
  return distances.indexOf(Math.min(...distances));
}

function sparkline(trend) {
  const pairs = trend.map((mos, i) => [2 + (60 * i) / Math.max(trend.length - 1, 1), 2 + (5 - mos) * 6]);
  const points = polyline(pairs.filter((_, i) => trend[i] != null));
  return svg("svg", { class: "spark", viewBox: "0 0 64 28", "aria-hidden": true }, svg("polyline", { points }));
}
