// Tables of many sessions: the columns of each table, and how any of them is drawn and sorted.

const MAX_LABEL_COLUMNS = 16;

const lossName = (cause) => (cause ? [html(`i.swatch.${cause}`), causeName(cause)] : "–");
const compareNames = new Intl.Collator("en", { numeric: true }).compare;
const isDated = (rows) => rows.every((row) => row.started_ts >= UNIX_TIMES_FROM);
const hasFailed = (row) => row.mos == null && Boolean(row.failed_start || row.failed_starts);
const formatInterval = ({ mos_low, mos_high }) => (mos_low == null ? "–" : `${formatNumber(mos_low)} to ${formatNumber(mos_high)}`);

function mosBadge(row) {
  if (hasFailed(row)) return withProperties(html("span.tile.bad", "failed"), { title: "It never started to play." });
  return html(`span.tile.${gradeOf(row.mos)}`, row.mos != null && row.flags?.includes("picture_assumed") && "≤", formatNumber(row.mos));
}

/** A key is a field of a session, or `labels.NAME`. A group has its value under the key itself. */
function valueOfKey(row, key) {
  if (Object.hasOwn(row, key)) return row[key];
  const label = keyName(key);
  return (Object.hasOwn(row.labels ?? {}, label) && row.labels[label]) || null;
}

const keyName = (key) => key.replace(/^labels\./, "");
const keyTitle = (key) => (key === keyName(key) ? key[0].toUpperCase() + key.slice(1) : keyName(key));
const groupName = (group, key) => (key === "player" && group.name) || (valueOfKey(group, key) ?? "(not named)");
const groupId = (row, keys) => JSON.stringify(keys.map((key) => valueOfKey(row, key)));

function rowsByGroup(rows, keys) {
  const groups = new Map();
  for (const row of rows) {
    const id = groupId(row, keys);
    if (!groups.has(id)) groups.set(id, []);
    groups.get(id).push(row);
  }
  return groups;
}

/** A column has a title, a value to sort by, and a cell. Phones leave out the `minor` ones. */
function numberColumn(title, field, format, kind = "minor") {
  return { title, value: (row) => row[field], cell: (row) => format(row[field]), kind };
}

function textColumn(title, value, kind = "text.minor", href = () => null) {
  const text = (row) => (value(row) == null ? "–" : nameElement(value(row)));
  return { title, value, cell: (row) => (href(row) ? anchor(href(row), text(row)) : text(row)), kind };
}

const MOS_COLUMN = { title: "Session MOS", value: (row) => (hasFailed(row) ? 0 : row.mos), cell: mosBadge, kind: "text" };
const CAUSE_COLUMN = { title: "Main loss", value: (row) => row.cause, cell: (row) => lossName(row.cause), kind: "text" };
const MEASURE_COLUMNS = [
  numberColumn("Watched", "watched_s", formatDuration),
  numberColumn("Stalled", "stall_ratio", formatPercent),
  numberColumn("Alerts", "alerts", String),
];

const playerColumn = () => textColumn("Player", displayName, "text", sessionLink);
const hostColumn = (rows) => rows.some((row) => row.host !== rows[0].host) && textColumn("Host", (row) => row.host);
const beganColumn = () => numberColumn("Began", "started_ts", (ts) => formatDayAndClock(ts).replace(/(?<=\d:\d\d):\d\d$/, ""), "text.wraps");

function rankingColumns(keys, groups) {
  const hasIntervals = groups.some((group) => "mos_low" in group);
  const link = (group) => changedLink(Object.fromEntries(keys.map((key) => [key, valueOfKey(group, key) ?? ""])));
  return [
    MOS_COLUMN,
    ...keys.map((key) => textColumn(keyTitle(key), (group) => groupName(group, key), "text", link)),
    hasIntervals && { title: "95% interval", value: (group) => group.mos_low, cell: formatInterval, kind: "wraps" },
    numberColumn("Sessions", "sessions", (count) => count.toLocaleString("en"), ""),
    groups.some((group) => group.unscored) && numberColumn("Unscored", "unscored", (count) => String(count ?? 0)),
    groups.some((group) => group.failed_starts) && numberColumn("Failed starts", "failed_starts", (count) => String(count ?? 0)),
    ...MEASURE_COLUMNS,
    hasIntervals ? { ...CAUSE_COLUMN, kind: "text.minor" } : CAUSE_COLUMN,
  ];
}

/** A column that would say nothing is left out. */
function sessionColumns(rows) {
  const labels = [...new Set(rows.flatMap((row) => Object.keys(row.labels ?? {})))].slice(0, MAX_LABEL_COLUMNS);
  return [
    MOS_COLUMN,
    playerColumn(),
    rows.some((row) => row.session !== row.player) && textColumn("Session", (row) => row.session),
    rows.some((row) => row.content) && textColumn("Content", (row) => row.contents?.join(", ") ?? row.content),
    hostColumn(rows),
    ...labels.map((name) => textColumn(name, (row) => valueOfKey(row, `labels.${name}`))),
    isDated(rows) && beganColumn(),
    numberColumn("Lowest MOS", "min_mos", formatNumber),
    ...MEASURE_COLUMNS,
    CAUSE_COLUMN,
  ];
}

function incidentColumns(incidents) {
  const fault = ({ rules }) => rules.map(ruleName).join(", ");
  const length = ({ duration_s, ongoing }) => `${formatDuration(duration_s)}${ongoing ? " so far" : ""}`;
  return [
    { ...beganColumn(), sign: -1 },
    playerColumn(),
    hostColumn(incidents),
    { title: "What went wrong", value: fault, cell: (row) => [html("b", fault(row)), html("small", row.message)], kind: "text.wraps.fault" },
    { ...CAUSE_COLUMN, title: "Cause", kind: "text.minor" },
    { title: "Lasted", value: (row) => row.duration_s, cell: length, kind: "wraps.narrow" },
    numberColumn("Worst MOS", "min_mos", formatNumber),
  ];
}

/** Draw `rows` in `element`, with headings that sort. The order and the length outlast a redrawing. */
function drawTable(element, someColumns, rows, initialRows) {
  const columns = someColumns.filter(Boolean);
  const order = (element.order ??= { title: columns[0].title, sign: columns[0].sign ?? 1, most: initialRows });
  const sorted = columns.find((column) => column.title === order.title) ?? columns[0];
  const { value } = sorted;
  const compare = (a, b) => (typeof a === "string" ? compareNames(a, b) : a - b);
  const known = rows.filter((row) => value(row) != null).sort((a, b) => order.sign * compare(value(a), value(b)));
  const shown = known.concat(rows.filter((row) => value(row) == null)).slice(0, order.most);
  const cell = (tag, { kind }, content) => html(kind ? `${tag}.${kind}` : tag, content);
  const heading = (column) => {
    const th = cell("th", column, html("button", column.title));
    return column === sorted ? withProperties(th, { ariaSort: order.sign > 0 ? "ascending" : "descending" }) : th;
  };
  patchChildren(
    element,
    rows.length > 0 && html(
      "table.sorts",
      html("tr", columns.map(heading)),
      shown.map((row) => html("tr", columns.map((column) => cell("td", column, column.cell(row))))),
    ),
    rows.length > shown.length && html("button.more", `Show more of the ${rows.length.toLocaleString("en")}`),
  );
  element.onclick = ({ target }) => {
    if (!target.matches("button")) return;
    const index = target.parentNode.cellIndex;
    if (index == null) order.most *= 4;
    else Object.assign(order, { title: columns[index].title, sign: columns[index] === sorted ? -order.sign : 1 });
    drawTable(element, columns, rows, initialRows);
    element.querySelectorAll("th button")[index]?.focus();
  };
}
