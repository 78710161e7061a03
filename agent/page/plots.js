// Plots of many sessions: over time, and in groups side by side.

const MAX_DOTS = 3000;
const MAX_PLOTTED_GROUPS = 40;
const SESSIONS_PLOT = { top: 26, height: 130, foot: 22 };
const GROUPS_PLOT = { top: 26, height: 200, lineHeight: 14, minColumn: 64, maxColumn: 220, letterWidth: 6.5 };

/** Return at most `most` scored rows. Every so many in order of MOS keeps their spread, and the worst. */
function thinnedByMos(rows, most) {
  const scored = rows.filter((row) => row.mos != null).sort((a, b) => a.mos - b.mos);
  return scored.filter((_, i) => i % Math.ceil(scored.length / most) === 0);
}

function sessionDot(row, cx, cy, isCrowded) {
  const words = joinWithDots(formatNumber(row.mos), displayName(row), row.content, isDated([row]) && formatDayAndClock(row.started_ts));
  const circle = svg("circle", { class: `dot ${gradeOf(row.mos)}`, cx, cy, r: isCrowded ? 2.5 : 4 }, svg("title", {}, words));
  return sessionLink(row) ? svg("a", { href: sessionLink(row), tabindex: -1 }, circle) : circle;
}

/** Each session as a dot: by its start, or where there is no clock, from the worst to the best. */
function sessionsPlot(allRows, width) {
  const rows = thinnedByMos(allRows, MAX_DOTS);
  if (rows.length < 2) return null;
  const times = rows.map((row) => row.started_ts);
  const [first, last] = [Math.min(...times), Math.max(...times)];
  const dated = isDated(rows) && last - first > 60;
  const margin = (last - first) / 50;
  const scale = timeScale([first - margin, last + margin], width);
  const x = (row, i) => (dated ? scale.x(row.started_ts) : PLOT.left + ((i + 0.5) / rows.length) * (width - PLOT.left - PLOT.right));
  const y = (mos) => SESSIONS_PLOT.top + ((5 - mos) / 4) * SESSIONS_PLOT.height;
  const foot = SESSIONS_PLOT.top + SESSIONS_PLOT.height;
  const label = (t) => (scale.step >= 86400 || formatClock(t) === "00:00:00" ? formatDay(t) : formatClock(t).slice(0, scale.step < 60 ? 8 : 5));
  const caption = `Session MOS, ${dated ? "by when it began" : "from the worst to the best"}`;
  return svg(
    "svg",
    { width, height: foot + SESSIONS_PLOT.foot, role: "img", "aria-label": caption },
    svg("text", { class: "caption", x: 0, y: 12 }, caption),
    svg("g", {}, [1, 2, 3, 4, 5].map((value) => gridline(y(value), String(value), width))),
    svg("g", {}, dated && scale.ticks.map((t) => svg("text", { class: "middle", x: scale.x(t), y: foot + 17 }, label(t)))),
    svg("g", {}, rows.map((row, i) => sessionDot(row, x(row, i), y(row.mos), rows.length > 300)).reverse()),
  );
}

/** A column for each group, with its sessions as dots, and its mean and 95% interval beside them. */
function groupsPlot(keys, allGroups, rows, room) {
  const { top, height, lineHeight, minColumn, maxColumn, letterWidth } = GROUPS_PLOT;
  const names = (group) => keys.map((key) => groupName(group, key));
  const groups = allGroups.toSorted((a, b) => compareNames(names(a).join(" "), names(b).join(" "))).slice(0, MAX_PLOTTED_GROUPS);
  const column = Math.min(Math.max((room - PLOT.left - PLOT.right) / groups.length, minColumn), maxColumn);
  const width = PLOT.left + column * groups.length + PLOT.right;
  const y = (mos) => top + ((5 - clampMos(mos)) / 4) * height;
  const members = rowsByGroup(rows, keys);
  const letters = Math.floor(column / letterWidth) - 1;
  const fitted = (text) => (text.length > letters ? `${text.slice(0, letters / 2 - 1)}…${text.slice(-letters / 2)}` : text);
  const drawGroup = (group, i) => {
    const centre = PLOT.left + (i + 0.5) * column;
    const [dotsAt, meanAt, spread] = [centre - column * 0.13, centre + column * 0.17, column * 0.28];
    const dots = thinnedByMos(members.get(groupId(group, keys)) ?? [], MAX_DOTS / groups.length);
    const tick = (mos, half) => `M${meanAt - half} ${y(mos)}h${2 * half}`;
    const { mos, mos_low, mos_high } = group;
    return svg(
      "g",
      { class: "group" },
      // Steps of the golden ratio spread the dots evenly, and alike at each drawing.
      dots.map((row, k) => sessionDot(row, dotsAt + (((k * 0.618 + 0.5) % 1) - 0.5) * spread, y(row.mos), dots.length > 40)),
      mos_low != null && svg("path", { class: "interval", d: `${tick(mos_low, 4)}${tick(mos_high, 4)}M${meanAt} ${y(mos_low)}V${y(mos_high)}` }),
      mos != null && svg("path", { class: "mean", d: tick(mos, 8) }, svg("title", {}, `${formatNumber(mos)} (${formatInterval(group)})`)),
      [...names(group), `n = ${group.sessions - (group.unscored ?? 0)}`].map((text, line) => (
        svg("text", { class: "middle", x: centre, y: top + height + 18 + line * lineHeight }, fitted(text), svg("title", {}, text))
      )),
    );
  };
  const some = groups.length < allGroups.length ? ` (the first ${groups.length} groups)` : "";
  const caption = `${rows.length > 0 ? "Sessions, means" : "Means"} and 95% intervals${some}`;
  return svg(
    "svg",
    { width: Math.max(width, room), height: top + height + 26 + keys.length * lineHeight, role: "img", "aria-label": caption },
    svg("text", { class: "caption", x: 0, y: 12 }, caption),
    svg("g", {}, [1, 2, 3, 4, 5].map((value) => gridline(y(value), String(value), width))),
    groups.map(drawGroup),
  );
}
