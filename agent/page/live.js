// The live view: the hosts, the list of players, and the one that is chosen.

const POLL_MS = 1000;

const items = new Map(); // the list's elements, by the address of their player

let view = null;
let shownByDefault = null; // the worst at first, and kept, so that the chart does not jump about
let heardAt = null;

function playerLink({ host, player }) {
  return link({ only: place("only"), show: player, host: host === view.title ? null : host });
}

function rowContent(row) {
  const { figure, word } = standing(row);
  const cause = row.loss && figure !== "–" && largestLoss(row.loss);
  const lost = cause && `${causeName(cause).toLowerCase()} −${fixed(row.loss[cause], 1)}`;
  const state = row.state !== word && !(row.content && row.state === "playing") && row.state;
  return [
    score(row),
    html(
      "span.who",
      html("span", html("bdi", row.player), view.hosts.length > 0 && html("small", ` on ${row.host}`)),
      html("small", dotted(row.content, state, lost)),
    ),
    sparkline(row.trend),
    html(
      "span.chips",
      row.alert && html("span.chip.alarm", `▲ ${alertName(row.alert)}`),
      row.flags.map((flag) => html("span.chip", flagName(flag))),
    ),
  ];
}

function drawRows(rows, shown) {
  const list = byId("rows");
  const focused = document.activeElement;
  const links = rows.map(playerLink);
  for (const [href, item] of items) {
    if (links.includes(href)) continue;
    item.remove();
    items.delete(href);
  }
  rows.forEach((row, i) => {
    if (!items.has(links[i])) items.set(links[i], html("li", anchor(links[i])));
    const item = items.get(links[i]);
    item.firstChild.ariaCurrent = String(row.host === shown?.host && row.player === shown.player);
    update(item.firstChild, rowContent(row));
    if (list.children[i] !== item) list.insertBefore(item, list.children[i] ?? null);
  });
  // Moving an element takes the focus from it.
  if (focused !== document.activeElement && list.contains(focused)) focused.focus({ preventScroll: true });
}

function hostCard({ name, offline_since, total, alerting, worst }) {
  const [only, offline] = [place("only") === name, offline_since != null];
  const tile = (row) => {
    const { kind, figure, word } = standing(row);
    const title = `${row.player}: ${row.alert ? alertName(row.alert) : word}`;
    const text = row.alert ? `▲${figure === "–" ? "" : figure}` : figure;
    return withProperties(anchor(playerLink(row), text), { className: `tile ${row.alert ? "bad" : kind}`, title });
  };
  const status = offline ? "offline" : dotted(count(total, "player"), alerting > 0 && `▲ ${alerting}`);
  return html(
    `li.card${only ? ".only" : ""}${offline ? ".offline" : ""}`,
    html(
      "p",
      withProperties(anchor(link({ only: only ? null : name }), html("bdi", name)), { title: only ? "List every host" : "List this host alone" }),
      html("small", status, offline_since > 0 && ` since ${clock(offline_since)}`),
    ),
    html("div", worst.map(tile), total > worst.length && html("small", `+${total - worst.length}`)),
  );
}

function drawLive() {
  const { rows, total, alerting, matching, hosts, details: [detail] } = view;
  const offline = hosts.filter((host) => host.offline_since != null).length;
  setTitle(view.title, alerting + offline);
  update(
    byId("counts"),
    total > 0 && count(total, "player"),
    alerting > 0 && html("span.chip.alarm", `▲ ${alerting} alerting`),
    offline > 0 && html("span.chip.alarm", `${count(offline, "host")} offline`),
  );
  showOnly(total > 0 ? "main" : view.ready && "empty", hosts.length > 0 && "hosts");
  update(byId("hosts"), hosts.map(hostCard));
  const more = matching > rows.length && `The worst ${rows.length} of ${matching.toLocaleString("en")}.`;
  update(byId("more"), matching ? more : "No name matches.");
  drawRows(rows, detail?.row);
  const gone = place("show") && [html("bdi", place("show")), " is not here. It will be shown if it reports."];
  showDetail(detail, gone, link({ only: place("only") }), "← All players");
}

async function poll(isLatest) {
  const wanted = place("show") ? { player: place("show"), host: place("host") } : shownByDefault;
  const asked = { player: wanted?.player, host: wanted?.host, only: place("only"), search: byId("search").value.trim() };
  const { status, data } = await ask("v1/page/view", asked);
  if (!isLatest()) return;
  if (status === 401) return askForToken();
  if (!document.hidden) refreshIn(POLL_MS);
  if (!data) {
    if (view) drawLive(); // a phone can still go back to the list
    const since = heardAt ? ` What you see is from ${clock(heardAt)}.` : "";
    return setLink("lost", `The agent does not answer.${since} Trying again.`);
  }
  [view, heardAt] = [data, Date.now() / 1000];
  if (!place("show")) shownByDefault = view.details[0]?.row;
  if (view.ready) setLink("live");
  else setLink("starting", "The agent is compiling its models. Samples are kept meanwhile.");
  drawLive();
}

function explainConnecting() {
  const base = new URL(".", location.href).href;
  const secret = token ? "?token=TOKEN" : "";
  const sample = '{"player":"hmd-1","video":{"bitrate_kbps":8000,"width":1920,"height":1080}}';
  const url = `${base}v1/samples${secret}`;
  update(byId("curl"), `curl '${url}' \\\n  -d '${sample}'`);
  update(byId("powershell"), `Invoke-RestMethod -Method Post '${url}' \`\n  -Body '${sample}'`);
  update(byId("cmcd"), `${base}v1/cmcd${secret}`);
  update(byId("script"), `${base}vrqoe.js`);
  update(byId("replay"), `vrqoe replay FILE --to ${base.slice(0, -1)}`);
}
