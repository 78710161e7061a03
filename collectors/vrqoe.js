// Reports a <video> element or an RTCPeerConnection to a vrqoe agent. See docs/players.md.
//
//   const monitor = vrqoe.watch(video, { player: "lobby", format: "360" });
//
// It uses timers and media events, not animation frames, which stop in an immersive session.
(() => {
  "use strict";

  const INTERVAL_MS = 1000;
  const MAX_INTERVAL_S = 120; // a hidden tab's timers fire once a minute; more is sleep
  const RATE_WINDOW_S = 4; // long enough to hold a key frame
  const MIN_RATE_S = 0.5;
  const STEADY_STEPS = 15;
  const USUAL_FPS = [24, 25, 30, 48, 50, 60, 72, 90, 120];
  const MIN_STALL_S = 0.04; // a shorter wait is over before the next frame is due
  const NUDGE_S = 1; // players seek this little to get out of a stall
  const MAX_SAMPLES = 600;
  const MAX_CHARACTERS = 1e6; // at most 3 MB, so one request can carry them all
  const BEACON_CHARACTERS = 30000; // a closing page may send 64 KiB in all
  const TIMEOUT_MS = 10000;
  const MAX_RETRY_MS = 8000;
  const MEDIA_EVENTS = `loadstart play playing pause waiting canplay seeking seeked ratechange
    timeupdate ended error emptied`.split(/\s+/);
  const QP_CODECS = /^video\/h26[45]$/i; // VP8, VP9 and AV1 count on other scales
  const MAX_QP = 51;
  const NAME_LENGTH = 128;
  const HAVE_FUTURE_DATA = 3;
  const NETWORK_LOADING = 2;

  const script = globalThis.document?.currentScript?.src;
  const ownUrl = script?.startsWith("http") ? new URL(".", script).href : "http://127.0.0.1:10360";
  const clock = () => performance.now() / 1000;

  const warned = new Set();
  function warn(fault) {
    try {
      const text = `vrqoe: ${fault?.message ?? fault}`;
      if (warned.size < 20 && !warned.has(text)) console.warn(text);
      if (warned.size < 20) warned.add(text);
    } catch {} // what the page threw need not have a text
  }

  const logErrors = (action) => (argument) => {
    try {
      const result = action(argument);
      return result instanceof Promise ? result.catch(warn) : result;
    } catch (fault) {
      warn(fault);
    }
  };

  // Samples wait here until the agent has answered. Plain text and ?token= need no preflight.
  function createOutbox(agent, token) {
    const url = new URL(`${String(agent).replace(/\/+$/, "")}/v1/samples`, location.href);
    if (token) url.searchParams.set("token", token);
    let lines = [];
    let busy = false;
    let stopped = false;
    let retryMs = 0;
    let pass = ""; // shows the agent that a beacon is from a page that it allows

    function keepNewest(characters) {
      let first = lines.length;
      while (first > 0 && (characters -= lines[first - 1].length + 1) >= 0) first--;
      lines = lines.slice(first).slice(-MAX_SAMPLES);
    }

    async function post() {
      const batch = new Set(lines);
      try {
        const signal = AbortSignal.timeout?.(TIMEOUT_MS);
        const body = lines.join("\n");
        const reply = await fetch(url, { method: "POST", body, credentials: "omit", signal });
        pass = reply.headers.get("Vrqoe-Pass") ?? pass;
        if (!reply.ok && reply.status !== 400) throw new Error(`it answered ${reply.status}`);
        for (const { reason, field, detail } of (await reply.json()).errors) {
          if (reason !== "repeat") warn(`the agent refused a sample: ${field}: ${detail}`);
        }
        lines = lines.filter((line) => !batch.has(line));
        retryMs = 0;
      } catch (fault) {
        warn(`cannot post to ${url.origin} (${fault.message}); check it, --origin and the token`);
        retryMs = Math.min(2 * retryMs || INTERVAL_MS, MAX_RETRY_MS);
      }
      busy = false;
      schedulePost();
    }

    function schedulePost() {
      if (busy || !lines.length || (stopped && retryMs)) return;
      busy = true;
      setTimeout(() => (lines.length ? post() : (busy = false)), retryMs);
    }

    return {
      add(sample) {
        lines.push(JSON.stringify(sample));
        keepNewest(MAX_CHARACTERS);
        schedulePost();
      },
      // This may overtake a request in flight, so it repeats that request's samples.
      beacon(isLast = true) {
        keepNewest(BEACON_CHARACTERS);
        if (!lines.length) return;
        // Firefox may send it with the origin `null`, and drops a closing page's `fetch`.
        const proven = new URL(url);
        proven.searchParams.set("pass", pass);
        if (navigator.sendBeacon(proven, lines.join("\n")) && isLast) lines = [];
      },
      stop: () => (stopped = true),
    };
  }

  // Numbers the samples of each playback, and lays the page's fields over the measured ones.
  function createReporter(box, fields, fixed) {
    let session = null;
    let seq = 0;
    return (state, seconds, measured = {}) => {
      if (!session && (state === "ended" || !seconds)) return;
      session ??= Math.random().toString(36).slice(2, 14);
      const duration_s = Math.round(Math.min(seconds, MAX_INTERVAL_S) * 1e4) / 1e4;
      const timing = { seq: seq++, ts: Date.now() / 1000, duration_s, state };
      const plain = { player: "browser", session, ...measured, ...fixed, ...timing };
      const own = state === "playing" && fields ? logErrors(fields)() : null;
      if (state === "ended") session = null;
      const add = (more) => {
        const video = { ...measured.video, ...defined(fixed.video), ...defined(more?.video) };
        const sample = { ...plain, ...defined(more), video, ...timing };
        if (sample.content != null) sample.content = withoutSecrets(String(sample.content));
        if (measured.flags) sample.flags = [...new Set(measured.flags.concat(sample.flags))];
        box.add(withOnePicture(sample));
      };
      try {
        add(own);
      } catch (fault) {
        warn(fault); // the page's fields have no JSON form; the interval still counts
        add(null);
      }
    };
  }

  const defined = (fields) =>
    Object.fromEntries(Object.entries(fields ?? {}).filter(([, v]) => v != null && v === v));

  // A page may name its content by an address, and a signed one holds a token that grants access.
  // It must not leave the page, so the rules of players/addresses.py are applied here.
  function withoutSecrets(name) {
    if (/%3A%2F%2F|%3F.*%3D/i.test(name)) {
      name = name.replace(/%[0-7][0-9a-f]/gi, decodeURIComponent);
    }
    const [, scheme, host, path] = name.match(/^([a-z][a-z0-9+.-]+:\/\/)([^/?]*)([^?#]*)/i) ?? [];
    if (scheme) {
      const parts = (host.split("@").pop() + path).split("/");
      const bare = parts.map((part) => part.replace(/[#;&\s|][\w.~-]+=.*/s, ""));
      name = scheme + bare.filter((part) => !/=|^eyJ[\w-]+\./.test(part)).join("/");
    }
    return [...name.replace(/\?.*=.*/s, "")].slice(-NAME_LENGTH).join("") || undefined;
  }

  function withOnePicture(sample) {
    const { video, measuring, ...rest } = sample;
    if (rest.state !== "playing") return rest;
    if (rest.gofs) return { stall_s: 0, ...rest }; // stalls are seen here, so none is inferred
    if (rest.tiles || rest.high) return rest;
    if (video.width && video.bitrate_kbps > 0) return { ...rest, video };
    if (measuring || !video.width) return rest; // the agent keeps the last picture
    // With a content's name the agent looks the size up in a ladder, or flags the unknown.
    return { content: "unknown", ...rest, video: { ...video, bitrate_kbps: undefined } };
  }

  // Bitrate, QP and frame rate over the last few seconds of media at one size. A rendition's frame
  // rate is `steady`, though the decoder's count lags as the buffer empties and then catches up.
  function createRateMeter(steady) {
    let [steps, rates] = [[], []];
    let size, fps;
    const total = (name) => steps.reduce((sum, step) => sum + step[name], 0);
    return (width, height, step) => {
      if (size && size !== `${width}x${height}`) {
        [steps, rates] = [[], []]; // this step mixes two renditions
      } else if (step.frames > 0 && step.seconds > 0 && !(step.bytes < 0)) {
        steps.push(step);
        if (step.seconds >= MIN_RATE_S) rates.push(step.frames / step.seconds);
      }
      size = `${width}x${height}`;
      rates = rates.slice(-STEADY_STEPS);
      while (steps.length && total("seconds") - steps[0].seconds >= RATE_WINDOW_S) steps.shift();
      const video = width && height ? { width, height } : {};
      if (total("seconds") < MIN_RATE_S) return { fps, video, measuring: true };
      const median = [...rates].sort((a, b) => a - b)[rates.length >> 1];
      fps = usualFps((steady && median) || total("frames") / total("seconds"));
      const kbps = Math.round((total("bytes") / total("frames")) * fps * 0.008);
      if (kbps > 0) video.bitrate_kbps = kbps;
      const qp = Math.round((total("qpSum") / total("decoded")) * 10) / 10; // NaN if not counted
      if (qp > 0 && qp <= MAX_QP) video.qp = qp;
      return { fps, video };
    };
  }

  // A count of frames is off by one or two, which must not read as a change of rendition.
  function usualFps(counted) {
    const off = (rate) => Math.abs(rate / counted - 1);
    const usual = USUAL_FPS.reduce((best, rate) => (off(rate) < off(best) ? rate : best));
    return off(usual) < 0.1 ? usual : Math.min(Math.round(counted * 10) / 10 || 0.1, 1000);
  }

  // A sample ends each second and at each change of state, so a stall's edges are exact.
  function elementSource(video, report, listen) {
    let state = "ended";
    let since, last, measure, waitingFor, enteredAt, stalledAt;

    function counters() {
      const quality = video.getVideoPlaybackQuality?.();
      return {
        bytes: video.webkitVideoDecodedByteCount,
        frames: quality?.totalVideoFrames,
        dropped: quality?.droppedVideoFrames,
        seconds: video.currentTime,
      };
    }

    function bufferAhead() {
      const { buffered, currentTime } = video;
      for (let i = 0; i < buffered.length; i++) {
        if (buffered.start(i) <= currentTime && currentTime <= buffered.end(i)) {
          return Math.min(Math.round((buffered.end(i) - currentTime) * 100) / 100, 1e6);
        }
      }
    }

    function endInterval(next) {
      const [now, before] = [clock(), last];
      if (now - since < 0.001) return;
      last = counters();
      let measured = { buffer_s: bufferAhead() };
      if (state === "playing") {
        const step = differences(last, before);
        // Across a seek the position jumps, and at a start the decoder runs ahead.
        if (next === "seeking" || video.seeking || before.fresh) step.seconds = 0;
        measured = { ...measured, ...measure(video.videoWidth, video.videoHeight, step) };
        if (step.dropped > 0) measured.dropped_frames = step.dropped;
      } else last.fresh = true;
      const seconds = now - since;
      since = now;
      report(state, seconds, measured);
    }

    function presentState() {
      if (video.ended || video.error) return "ended";
      if (state === "ended") waitingFor = "starting";
      const nudged = state === "stalled" && Math.abs(video.currentTime - stalledAt) < NUDGE_S;
      if (video.seeking && !nudged) waitingFor ??= "seeking";
      const ready = !video.seeking && video.readyState >= HAVE_FUTURE_DATA;
      if (video.paused) {
        const loading = video.autoplay && !ready && video.networkState === NETWORK_LOADING;
        if (loading && (state === "ended" || state === "starting")) return "starting";
        return state === "ended" ? "ended" : "paused"; // nobody has pressed play yet
      }
      // Some players hold the picture with a rate of 0 while they buffer.
      if (!ready || video.playbackRate === 0) return waitingFor ?? "stalled";
      waitingFor = null;
      return "playing";
    }

    function enter(next) {
      if (next === state) return;
      if (state === "ended") [since, last, measure] = [clock(), counters(), createRateMeter(true)];
      else if (state !== "stalled" || clock() - enteredAt >= MIN_STALL_S) endInterval(next);
      [state, enteredAt, stalledAt] = [next, clock(), video.currentTime];
      if (next === "ended") report("ended", 0);
    }

    function update(overdueS) {
      enter(presentState());
      if (state !== "ended" && clock() - since >= overdueS) endInterval(state);
    }

    // Events also stand in for the timer where the browser slows it down.
    for (const name of MEDIA_EVENTS) {
      listen(video, name, () => (name === "emptied" ? enter("ended") : update(1.5)));
    }
    return { poll: () => update(0.25), end: () => enter("ended") };
  }

  const differences = (now, before) =>
    Object.fromEntries(Object.keys(now).map((name) => [name, now[name] - before[name]]));

  // The browser counts a freeze only once it is over, so a second without a frame is reported
  // at once, and the rest of the freeze when the counter rises.
  function peerSource(peer, reportBare, stop) {
    const measure = createRateMeter(false);
    let since = null;
    let last = null;
    let reportedS = 0;
    let wasFrozen = false;
    let busy = false;
    let ends = 0;

    // With no freeze counter, only a whole second without a frame shows.
    function report(state, seconds, measured) {
      const unsure = last && last.totalFreezesDuration === undefined;
      reportBare(state, seconds, { ...measured, ...(unsure && { flags: ["stalls_unknown"] }) });
    }

    const counters = (s) => ({
      bytes: s.bytesReceived - (s.retransmittedBytesReceived ?? 0) - (s.fecBytesReceived ?? 0),
      decoded: s.framesDecoded,
      dropped: s.framesDropped ?? 0,
      frozen: (s.totalFreezesDuration ?? 0) + (s.totalPausesDuration ?? 0),
      qpSum: s.qpSum,
      spanned: s.totalInterFrameDelay,
    });

    function reportStats(stats) {
      const [stream] = [...stats.values()]
        .filter((s) => s.type === "inbound-rtp" && s.kind === "video" && s.framesDecoded > 0)
        .sort((a, b) => b.bytesReceived - a.bytesReceived);
      const [now, before] = [clock(), last];
      const seconds = now - (since ?? now);
      [since, last] = [now, stream ?? last];
      if (!before) return seconds > 0 && report("starting", seconds);
      if (!stream) return report("paused", seconds); // the video was negotiated away
      const step = differences(counters(stream), counters(before));
      if (stream.id !== before.id || step.decoded < 0) return report("playing", seconds);
      if (step.decoded === 0) {
        [reportedS, wasFrozen] = [reportedS + seconds, true];
        return report("stalled", seconds);
      }
      const frames = step.decoded + step.dropped;
      const mediaS = step.spanned - Math.max(step.frozen, reportedS); // NaN with no such counter
      const owedS = Math.max(step.frozen - reportedS, 0);
      // Counters can lag a frame behind, and the freeze then arrives in the next interval.
      if (step.frozen > 0 || !wasFrozen) reportedS = 0;
      wasFrozen = false;
      const playedS = Math.min(Math.max(seconds - owedS, mediaS || 0, 0.001), seconds);
      if (owedS > 0.001) report("stalled", owedS);
      const codec = stats.get(stream.codecId)?.mimeType;
      const rates = { ...step, frames, seconds: isNaN(mediaS) ? playedS : mediaS };
      if (!QP_CODECS.test(codec) || step.qpSum <= 0) rates.qpSum = NaN;
      report("playing", playedS, {
        ...measure(stream.frameWidth, stream.frameHeight, rates),
        codec,
        dropped_frames: Math.max(step.dropped, 0),
      });
    }

    function end() {
      report("ended", 0);
      [since, last, reportedS] = [null, null, 0];
      ends++;
    }

    async function poll() {
      if (peer.signalingState === "closed" || peer.track?.readyState === "ended") return stop();
      if (busy) return;
      busy = true;
      try {
        const [endsBefore, stats] = [ends, await peer.getStats()];
        if (ends === endsBefore) reportStats(stats);
      } finally {
        busy = false;
      }
    }
    return { poll, end };
  }

  function start(target, { agent = ownUrl, token, fields, ...fixed }) {
    const peer = typeof target?.getStats === "function";
    if (!peer && target?.videoWidth === undefined) {
      throw new Error("watch() needs a <video> element, RTCPeerConnection or RTCRtpReceiver");
    }
    JSON.stringify(fixed); // refuse now what no sample could carry
    const box = createOutbox(agent, token);
    const listening = new AbortController();
    const listen = (on, name, action) =>
      on.addEventListener(name, logErrors(action), { signal: listening.signal });
    const report = createReporter(box, fields, defined(fixed));
    const source = peer ? peerSource(target, report, stop) : elementSource(target, report, listen);
    const timer = setInterval(logErrors(source.poll), INTERVAL_MS);
    // Firefox can lose the last beacon with the page's process. A pause is not taken for silence,
    // and does no harm if the page stays after all.
    listen(globalThis, "beforeunload", () => {
      report("paused", 0);
      box.beacon(false);
    });
    listen(globalThis, "pagehide", () => {
      source.end();
      box.beacon();
    });
    logErrors(source.poll)();
    return stop;

    function stop() {
      clearInterval(timer);
      listening.abort();
      source.end();
      box.beacon();
      box.stop();
    }
  }

  globalThis.vrqoe = {
    watch(target, options) {
      const stop = logErrors(() => start(target, options ?? {}))();
      return { stop: logErrors(() => void stop?.()) };
    },
  };
})();
