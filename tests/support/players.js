// hls.js and dash.js as in docs/players.md but flat, and the element's own record of its stalls.
const video = document.body.appendChild(document.createElement("video"));
video.autoplay = video.muted = true;

const stalls = [];
let begun = false;
let frozenAt = null;
let failed = false;
video.addEventListener("error", () => (failed = true));
video.addEventListener("waiting", () => begun && (frozenAt ??= performance.now()));
for (const name of ["playing", "pause"]) {
  video.addEventListener(name, () => {
    if (frozenAt !== null) stalls.push((performance.now() - frozenAt) / 1000);
    [begun, frozenAt] = [true, null];
  });
}

window.truth = () => ({
  failed,
  height: video.videoHeight,
  position_s: video.currentTime,
  frozen_s: frozenAt === null ? 0 : (performance.now() - frozenAt) / 1000,
  stall_s: stalls.reduce((sum, stall) => sum + stall, 0),
});
window.pause = () => video.pause();

const events = ["ps", "e", "t", "rr", "bc"];
const keys = "bl br bs cid d dfa e msd mtp ot pb sid sn sta su ts v".split(" ");
const target = (url) => ({ enabled: true, url, events, interval: 1, batchSize: 1 });

// Short buffers keep the test short. A player stays at the top rung until `adapt` is called,
// because a busy machine looks to it like a slow link.
window.players = {
  "hls.js"(player, cmcdUrl) {
    const eventTargets = [{ ...target(cmcdUrl), includeKeys: keys }];
    const hls = new Hls({
      ...(cmcdUrl && { cmcd: { version: 2, eventTargets } }),
      ...{ startLevel: 1, maxBufferLength: 3, maxMaxBufferLength: 3 },
    });
    if (!cmcdUrl) {
      vrqoe.watch(video, {
        player,
        fields() {
          const level = hls.levels[hls.currentLevel];
          if (!level) return null;
          return { codec: level.videoCodec, video: { bitrate_kbps: level.bitrate / 1000 } };
        },
      });
    }
    hls.on(Hls.Events.MANIFEST_PARSED, () => (hls.loadLevel = 1));
    window.adapt = () => (hls.loadLevel = -1);
    hls.loadSource("master.m3u8");
    hls.attachMedia(video);
  },

  "dash.js"(player, cmcdUrl) {
    const dash = dashjs.MediaPlayer().create();
    const buffer = { bufferTimeDefault: 3, bufferTimeAtTopQuality: 3 };
    const abr = { initialBitrate: { video: 1000 }, autoSwitchBitrate: { video: false } };
    const adapting = { streaming: { abr: { autoSwitchBitrate: { video: true } } } };
    window.adapt = () => dash.updateSettings(adapting);
    dash.updateSettings({ streaming: { buffer, abr } });
    if (cmcdUrl) {
      const eventTargets = [{ ...target(cmcdUrl), enabledKeys: keys }];
      dash.updateSettings({ streaming: { cmcd: { enabled: true, version: 2, eventTargets } } });
    } else {
      let shown;
      dash.on("qualityChangeRendered", (event) => {
        if (event.mediaType === "video") shown = event.newRepresentation;
      });
      vrqoe.watch(video, {
        player,
        fields: () =>
          shown && { codec: shown.codecs, video: { bitrate_kbps: shown.bandwidth / 1000 } },
      });
    }
    dash.initialize(video, new URL("main.mpd", location).href, true);
  },
};
