// The names in an estimate, in plain words. The agent puts its own tables before this: see document.py.

// States that the page itself gives to a player, with what each means.
const STATE_NOTES = {
  offline: "The agent on this player's host is offline. These are the last figures that it sent.",
  unheard: "Nothing comes from the agent on this player's host. The broker may be out of reach.",
  lost: "This player vanished while it was playing. Dismiss it if it is not coming back.",
};

const CLOSE_REASONS = {
  recovered: "recovered", paused: "paused", ended: "session ended", dismissed: "dismissed",
  expired: "never came back", superseded: "another cause took over", settled: "settled at a good level",
};

const FORMAT_NAMES = {
  flat: "flat video", 360: "360° video", 180: "180° video", volumetric: "point cloud", remote: "remote rendering",
};

const STAGE_NAMES = { render: "Game", encode: "Encoder", network: "Network", decode: "Decoder" };

const FLAG_NOTES = {
  extrapolated: "An input lies outside the range on which the model was fitted.",
  resolution_assumed: "The player gave no resolution, so a usual one is assumed.",
  display_assumed: "The display is not known, so a usual one is assumed.",
  distance_assumed: "The viewer's distance is not known, so a usual one is assumed.",
  viewport_assumed: "It is not known which tiles are in view.",
  quality_unknown: "The picture's quality is not known.",
  stalls_unknown: "The source cannot see every stall, so the score may be too high.",
  picture_assumed: "Only smoothness is known, so the MOS is an upper bound.",
  gap: "Some samples are missing from the window.",
  simulated: "This player is a simulation.",
};

const GRADES = ["bad", "poor", "fair", "good", "excellent"];
const UNIX_TIMES_FROM = 1e9; // a smaller time counts from the start of a log

const gradeOf = (mos) => (mos == null ? "unscored" : GRADES[Math.round(mos) - 1]);
const formatCount = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const formatPercent = (ratio) => (ratio == null ? "–" : `${formatNumber(100 * ratio, 1)}%`);
const joinWithDots = (...parts) => parts.filter(Boolean).join(" · ");
const causeName = (cause) => CAUSES[cause]?.[0] ?? cause;
const displayName = ({ name, player }) => name ?? player;
const ruleName = (rule) => RULE_NAMES[rule] ?? rule;
const flagName = (flag) => flag.replaceAll("_", " ");

/** Rounds as Python does, with an exact half going to the even digit, so that the terminal agrees. */
function formatNumber(value, places = 2) {
  if (value == null) return "–";
  const isEvenAndAHalf = /[02468]\.?50{30}$/.test(value.toFixed(places + 31));
  return (isEvenAndAHalf ? value * (1 - 1e-12) : value).toFixed(places);
}

/** The format `remote` also stands for an app of which only the smoothness is known. */
function formatName({ format, flags, native }) {
  if (native) return "app on the headset";
  return format === "remote" && flags.includes("picture_assumed") ? "VR app" : FORMAT_NAMES[format];
}

/** One of FIELDS, with its unit. */
function formatField(value, unit) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (unit === "%") return `${formatNumber(100 * value, 0)}%`;
  return `${formatNumber(value, Number.isInteger(value) || value >= 20 ? 0 : 1)} ${unit}`;
}

function alertName({ rule, cause, recovering }) {
  const why = cause && !["stalled", "stutter", "disconnected"].includes(rule) ? `: ${causeName(cause).toLowerCase()}` : "";
  return `${ruleName(rule)}${why}${recovering ? ", recovering" : ""}`;
}

/** Red for what the viewer sees, and amber for a warning. */
const alertColour = ({ recovering, fault }) => (recovering || fault !== "playback" ? "fair" : "bad");

function formatDuration(seconds) {
  const whole = Number(formatNumber(seconds, 0));
  const two = (n) => String(Math.floor(n)).padStart(2, "0");
  if (whole < 3600) return `${Math.floor(whole / 60)}:${two(whole % 60)}`;
  return `${Math.floor(whole / 3600)}:${two((whole / 60) % 60)}:${two(whole % 60)}`;
}

function formatClock(ts) {
  return ts < UNIX_TIMES_FROM ? formatDuration(ts) : new Date(ts * 1000).toLocaleTimeString("en-GB");
}

function formatDay(ts) {
  return new Date(ts * 1000).toLocaleDateString("en-GB", { weekday: "short", day: "numeric", month: "short" });
}

const formatDayAndClock = (ts) => (ts < UNIX_TIMES_FROM ? formatDuration(ts) : `${formatDay(ts)} ${formatClock(ts)}`);
