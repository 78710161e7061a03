// A report, which holds its own sessions. It filters and groups them here, as `vrqoe score --by` does.

const MAX_FILTER_CHOICES = 200;
const NORMAL_QUANTILE = 1.959964; // of a 95% interval

let reportRows = null;

const sumOf = (rows, value) => rows.reduce((sum, row) => sum + value(row), 0);

/** Past the agent's table, this is the start of formula 26.7.5 of Abramowitz and Stegun. */
function studentQuantile(degrees) {
  return report.t_quantiles[degrees - 1] ?? NORMAL_QUANTILE + (NORMAL_QUANTILE ** 3 + NORMAL_QUANTILE) / (4 * degrees);
}

/** Each session counts once in the mean, however long it was. */
function summariseGroup(rows, keys) {
  const scored = rows.filter((row) => row.mos != null);
  const mos = scored.length > 0 ? sumOf(scored, (row) => row.mos) / scored.length : null;
  const variance = sumOf(scored, (row) => (row.mos - mos) ** 2) / (scored.length - 1);
  const margin = scored.length > 1 ? studentQuantile(scored.length - 1) * Math.sqrt(variance / scored.length) : null;
  const watched_s = sumOf(rows, (row) => row.watched_s);
  const losses = Object.keys(CAUSES).map((_, i) => sumOf(rows, (row) => row.loss_seconds[i]));
  return {
    ...Object.fromEntries(keys.map((key) => [key, valueOfKey(rows[0], key)])),
    name: rows[0].name,
    sessions: rows.length,
    unscored: rows.length - scored.length,
    failed_starts: sumOf(rows, (row) => row.failed_start),
    mos,
    mos_low: margin == null ? null : mos - margin,
    mos_high: margin == null ? null : mos + margin,
    watched_s,
    stall_ratio: watched_s > 0 ? sumOf(rows, (row) => row.stall_ratio * row.watched_s) / watched_s : null,
    alerts: sumOf(rows, (row) => row.alerts),
    cause: losses.some(Boolean) ? Object.keys(CAUSES)[losses.indexOf(Math.max(...losses))] : null,
  };
}

function passesFilters(row, filters) {
  return filters.every(([key, value]) => (valueOfKey(row, key) ?? "") === value || (key === "content" && row.contents?.includes(value)));
}

function matchesSearch(row, words) {
  const names = [row.player, row.name, row.session, row.content, row.host, ...row.contents ?? [], ...Object.values(row.labels ?? {})];
  return names.some((name) => name?.toLowerCase().includes(words));
}

/** A menu for each label that has a few values. */
function drawLabelFilters(keys) {
  const menus = keys.map((key) => {
    const values = [...new Set(reportRows.map((row) => valueOfKey(row, key)))].filter(Boolean).sort(compareNames);
    const options = [new Option("all", ""), values.map((value) => new Option(value, value))];
    return values.length > 1 && values.length <= MAX_FILTER_CHOICES && html("label", `${keyName(key)} `, withProperties(html("select", options), { name: key }));
  });
  patchChildren(byId("filters"), menus);
  for (const menu of byId("filters").elements) menu.value = hashParameter(menu.name) ?? "";
}

function showReport() {
  const { title, fields, charts, ranking, notes, incidents } = report;
  reportRows ??= report.rows.map((values, index) => Object.fromEntries([["id", charts[index] && index], ...fields.map((field, i) => [field, values[i]])]));
  setTitle(title);
  const cut = Object.keys(charts).length < reportRows.length && `the worst ${Object.keys(charts).length} have a chart`;
  patchChildren(byId("counts"), joinWithDots(formatCount(reportRows.length, "session"), cut));
  const shown = Number(hashParameter("show"));
  if (hashParameter("show") != null || reportRows.length === 1) return showSession(charts[shown], reportRows[shown], reportRows.length > 1);

  // A ranking from the history scores each title by itself, so it cannot be made again from the rows.
  const rankedBy = report.by || !ranking?.length ? "" : Object.keys(ranking[0])[0];
  const labelKeys = report.labels.slice(0, MAX_LABEL_COLUMNS).map((name) => `labels.${name}`);
  const [keys, filters] = [chosenKeys(report.by || rankedBy), activeFilters()];
  const rows = reportRows.filter((row) => passesFilters(row, filters));
  const found = searchText() ? rows.filter((row) => matchesSearch(row, searchText().toLowerCase())) : rows;
  const isRanked = keys.join() === rankedBy && filters.every(([key]) => key === rankedBy);
  const groups = keys.length === 0 ? [] : isRanked ? ranking : [...rowsByGroup(rows, keys).values()].map((members) => summariseGroup(members, keys));
  const matching = incidents.filter((incident) => passesFilters(incident, filters.filter(([key]) => FIELD_KEYS.includes(key))));
  Object.assign(overview, {
    notes,
    incidents: incidents.length > 0 ? matching.map((incident) => ({ ...incident, id: null })) : null,
    incidentTotal: matching.length,
    choices: [...new Set([report.by || rankedBy, ...labelKeys])].filter(Boolean),
    keys,
    groups,
    rows: found,
    total: found.length,
    whyNone: reportRows.length === 0 && "There is no session.",
  });
  byId("period").hidden = true;
  patchChildren(byId("provenance"), coefficientsNote([...new Set(reportRows.flatMap((row) => row.coefficients ?? []))]));
  drawLabelFilters(labelKeys);
  drawOverview();
}
