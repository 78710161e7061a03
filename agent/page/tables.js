// Many sessions at once: a ranking, a plot across them, and a table that sorts.

const INITIAL_SESSION_ROWS = 50;
const INITIAL_RANKING_ROWS = 10;
const MAX_DOTS = 3000;
const SESSIONS_PLOT = { top: 26, height: 130, foot: 22 };

const mosBadge = ({ mos, flags }) => html(`span.tile.${gradeOf(mos)}`, mos != null && flags?.includes("picture_assumed") && "≤", formatNumber(mos));
const lossName = (cause) => (cause ? [html(`i.swatch.${cause}`), causeName(cause)] : "–");
const compareNames = new Intl.Collator("en", { numeric: true }).compare;

/** What raised alerts and never showed a picture is worse than any picture. */
const rankingScore = ({ mos, alerts }) => mos ?? (alerts ? 0 : null);

/** A column is its title, the value to sort by, and its cell. Phones leave out the `minor` ones. */
const MEASURE_COLUMNS = [
  { title: "Watched", value: (row) => row.watched_s, cell: (row) => formatDuration(row.watched_s), kind: "minor" },
  { title: "Stalled", value: (row) => row.stall_ratio, cell: (row) => formatPercent(row.stall_ratio), kind: "minor" },
  { title: "Alerts", value: (row) => row.alerts, cell: (row) => String(row.alerts), kind: "minor" },
  { title: "Main loss", value: (row) => row.cause, cell: (row) => lossName(row.cause), kind: "text" },
];

function textColumn(title, value, kind = "text.minor") {
  return { title, value, cell: (row) => html("bdi", value(row) ?? "–"), kind };
}

function linkColumn(title, value, href) {
  const cell = (row) => (href(row) ? anchor(href(row), html("bdi", value(row))) : html("bdi", value(row)));
  return { title, value, cell, kind: "text" };
}

function rankColumns(by, href) {
  return [
    { title: "Session MOS", value: rankingScore, cell: mosBadge, kind: "text" },
    linkColumn(by[0].toUpperCase() + by.slice(1), (row) => row[by] ?? "(not named)", href),
    { title: "Sessions", value: (row) => row.sessions, cell: (row) => row.sessions.toLocaleString("en") },
    ...MEASURE_COLUMNS,
  ];
}

/** A column that would say nothing is left out. */
function sessionColumns(lines, href) {
  const labels = [...new Set(lines.flatMap((line) => Object.keys(line.labels ?? {})))];
  return [
    { title: "Session MOS", value: rankingScore, cell: mosBadge, kind: "text" },
    linkColumn("Player", (line) => line.player, href),
    lines.some((line) => line.session !== line.player) && textColumn("Session", (line) => line.session),
    lines.some((line) => line.content) && textColumn("Content", (line) => line.content),
    lines.some((line) => line.host !== lines[0].host) && textColumn("Host", (line) => line.host),
    ...labels.slice(0, 16).map((name) => textColumn(name, (line) => new Map(Object.entries(line.labels ?? {})).get(name))),
    isDated(lines) && { title: "Began", value: (line) => line.started_ts, cell: (line) => formatDayAndClock(line.started_ts).slice(0, -3), kind: "text.wraps" },
    { title: "Lowest MOS", value: (line) => line.min_mos, cell: (line) => formatNumber(line.min_mos), kind: "minor" },
    ...MEASURE_COLUMNS,
  ].filter(Boolean);
}

const isDated = (lines) => lines.every((line) => line.started_ts >= UNIX_TIMES_FROM);

/** Draw `rows` in `element`, with headings that sort. Unknown values come last either way. */
function drawTable(element, columns, rows, first, order = { index: 0, sign: 1, most: first }) {
  const { value } = columns[order.index];
  const compare = (a, b) => (typeof a === "string" ? compareNames(a, b) : a - b);
  const known = rows.filter((row) => value(row) != null).sort((a, b) => order.sign * compare(value(a), value(b)));
  const shown = known.concat(rows.filter((row) => value(row) == null)).slice(0, order.most);
  const redraw = (change) => drawTable(element, columns, rows, first, { ...order, ...change });
  const cell = (tag, { kind }, content) => html(kind ? `${tag}.${kind}` : tag, content);
  const heading = (column, index) => {
    const sorted = index === order.index;
    const onclick = () => {
      redraw({ index, sign: sorted ? -order.sign : 1 });
      element.querySelectorAll("th button")[index].focus();
    };
    const th = cell("th", column, withProperties(html("button", column.title), { onclick }));
    return sorted ? withProperties(th, { ariaSort: order.sign > 0 ? "ascending" : "descending" }) : th;
  };
  const more = html("button.more", `Show more of the ${rows.length.toLocaleString("en")}`);
  element.replaceChildren(...flattenChildren([
    html(
      "table.sorts",
      html("tr", columns.map(heading)),
      shown.map((row) => html("tr", columns.map((column) => cell("td", column, column.cell(row))))),
    ),
    rows.length > shown.length && withProperties(more, { onclick: () => redraw({ most: order.most * 4 }) }),
  ]));
}

/** Each session as a dot: by its start, or where there is no clock, from the worst to the best. */
function sessionsPlot(all, width, href) {
  const scored = all.filter((line) => line.mos != null).sort((a, b) => a.mos - b.mos);
  if (scored.length < 2) return null;
  // Of too many, every so many in order of MOS keeps their spread, and the worst.
  const lines = scored.filter((_, i) => i % Math.ceil(scored.length / MAX_DOTS) === 0);
  const times = lines.map((line) => line.started_ts);
  const [first, last] = [Math.min(...times), Math.max(...times)];
  const dated = isDated(lines) && last - first > 60;
  const margin = (last - first) / 50;
  const scale = timeScale([first - margin, last + margin], width);
  const x = (line, i) => (dated ? scale.x(line.started_ts) : PLOT.left + ((i + 0.5) / lines.length) * (width - PLOT.left - PLOT.right));
  const y = (mos) => SESSIONS_PLOT.top + ((5 - mos) / 4) * SESSIONS_PLOT.height;
  const foot = SESSIONS_PLOT.top + SESSIONS_PLOT.height;
  const label = (t) => (scale.step >= 86400 || formatClock(t) === "00:00:00" ? formatDay(t) : formatClock(t).slice(0, scale.step < 60 ? 8 : 5));
  const dot = (line, i) => {
    const words = joinWithDots(formatNumber(line.mos), line.player, line.content, dated && formatDayAndClock(line.started_ts));
    const circle = svg("circle", { class: `dot ${gradeOf(line.mos)}`, cx: x(line, i), cy: y(line.mos), r: lines.length > 300 ? 2.5 : 4 }, svg("title", {}, words));
    return href(line) ? svg("a", { href: href(line), tabindex: -1 }, circle) : circle;
  };
  const caption = `Session MOS, ${dated ? "by when it began" : "from the worst to the best"}`;
  return svg(
    "svg",
    { width, height: foot + SESSIONS_PLOT.foot, role: "img", "aria-label": caption },
    svg("text", { class: "caption", x: 0, y: 12 }, caption),
    svg("g", {}, [1, 2, 3, 4, 5].map((value) => gridline(y(value), String(value), width))),
    svg("g", {}, dated && scale.ticks.map((t) => svg("text", { class: "middle", x: scale.x(t), y: foot + 17 }, label(t)))),
    svg("g", {}, lines.map(dot).reverse()),
  );
}
