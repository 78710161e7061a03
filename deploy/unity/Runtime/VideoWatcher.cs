using System;
using System.Collections.Generic;
using UnityEngine;
using UnityEngine.Video;

namespace Vrqoe
{
    /// <summary>Reports the VideoPlayer beside it to a vrqoe agent. See docs/players.md.</summary>
    [AddComponentMenu("Video/vrqoe Video Watcher")]
    [RequireComponent(typeof(VideoPlayer))]
    public sealed class VideoWatcher : MonoBehaviour
    {
        const double LongestStartS = 60; // a Stop() before the video is prepared cannot be seen
        const double QuitWaitS = 0.5;
        const double UsualFps = 30;
        const int TrailingFrames = 2; // may be shown after the end is announced
        const int MaxWarnings = 20;

        [Tooltip("The lasting name of this player or headset.")]
        public string player = "unity";

        [Tooltip("The agent's URL.")]
        public string agent = Client.DefaultUrl;

        [Tooltip("The agent's token, if it has one.")]
        public string token = "";

        [Tooltip("flat, 360 or 180. Empty leaves it to the agent's catalogue, and else is flat.")]
        public string format = "";

        [Tooltip("mono, side_by_side or top_bottom.")]
        public string stereo = "";

        [Tooltip("A preset, such as quest3.")]
        public string display = "";

        [Tooltip("Such as h264 or hevc. Unity does not tell it.")]
        public string codec = "";

        [Tooltip("Unity does not tell it. 0 takes a local file's mean, or else the catalogue's.")]
        public float bitrateKbps;

        /// <summary>Laid over every sample, such as <c>labels</c> or <c>content</c>.</summary>
        [NonSerialized]
        public readonly Fields extra = new Fields();

        readonly HashSet<string> warned = new HashSet<string>();
        VideoPlayer video;
        Client client;
        Playback playback;
        Media media;
        Fields picture;
        double startingUntilS;
        long? finishedAtFrame; // `isPlaying` may outlast the last frame
        bool suspended;

        static double NowS => Time.realtimeSinceStartupAsDouble;

        /// <summary>Plays the video. Unlike <c>VideoPlayer.Play</c>, it shows the whole start-up.</summary>
        public void Play()
        {
            startingUntilS = NowS + LongestStartS;
            finishedAtFrame = null;
            GetComponent<VideoPlayer>().Play();
        }

        /// <summary>Seeks. Without this, a seek that takes over a second counts as a stall.</summary>
        public void Seek(double timeS)
        {
            playback?.NoteSeek(NowS);
            GetComponent<VideoPlayer>().time = timeS;
        }

        // Start, and not Awake, lets a script that adds this component fill in its fields first.
        void Start()
        {
            video = GetComponent<VideoPlayer>();
            var hasSource = !string.IsNullOrEmpty(Address);
            if (video.enabled && video.playOnAwake && hasSource) startingUntilS = NowS + LongestStartS;
            OnEnable();
        }

        void OnEnable()
        {
            if (video == null) return;
            client = new Client(player, agent, token);
            playback = new Playback(Report);
            video.seekCompleted += OnSeekCompleted;
            video.loopPointReached += OnLoopPoint;
            video.errorReceived += OnError;
        }

        void OnDisable() => Close(0);

        void OnApplicationQuit() => Close(QuitWaitS);

        void OnApplicationPause(bool paused)
        {
            suspended = paused;
            if (paused) playback?.Pause(NowS);
        }

        void Update()
        {
            if (playback == null || video == null) return;
            var intent = ReadIntent();
            var fps = video.frameRate > 0 ? video.frameRate : UsualFps;
            var slowed = Speed > 0 ? Math.Min(Speed, 1) : 1;
            playback.Observe(NowS, intent, video.frame, fps * slowed);
            if (playback.State == Playback.Playing && picture == null) ReadPicture();
            if (playback.State == Playback.Starting && media == null) media = new Media(Address);
            var error = client.LastError;
            if (error != null && warned.Count < MaxWarnings && warned.Add(error))
            {
                Debug.LogWarning("vrqoe: " + error);
            }
        }

        string Address =>
            video.source == VideoSource.Url ? video.url : video.clip != null ? video.clip.name : null;

        // A video on game time slows down, and stops, with `Time.timeScale`.
        float Speed => video.playbackSpeed * (FollowsGameTime ? Time.timeScale : 1);

#if UNITY_2020_3_OR_NEWER && !UNITY_2022_2_OR_NEWER
        bool FollowsGameTime => video.timeSource == VideoTimeSource.GameTimeSource;
#else
        bool FollowsGameTime => video.timeUpdateMode == VideoTimeUpdateMode.GameTime;
#endif

        Intent ReadIntent()
        {
            if (video.isPlaying || video.isPaused) startingUntilS = 0;
            var since = video.frame - finishedAtFrame;
            if (!video.isPlaying || since < 0 || since > TrailingFrames) finishedAtFrame = null;
            if (finishedAtFrame != null) return Intent.Stop;
            var wanted = video.isPlaying || NowS < startingUntilS;
            // A video that has played and is not prepared was stopped, or has made way for another.
            if (!video.isPrepared && (picture != null || !wanted)) return Intent.Stop;
            return wanted && Speed != 0 && !suspended ? Intent.Play : Intent.Pause;
        }

        // It is kept, since a stopped VideoPlayer has forgotten it when the last interval is told.
        void ReadPicture()
        {
            if (!video.isPrepared || video.width == 0 || media == null) return;
            var kbps = bitrateKbps > 0 ? bitrateKbps : media.MeanKbps(video.length);
            picture = new Fields { ["width"] = video.width, ["height"] = video.height };
            if (kbps > 0) picture["bitrate_kbps"] = kbps;
            if (video.frameRate > 0) picture["fps"] = video.frameRate;
        }

        void Report(Interval interval)
        {
            var sample = new Fields
            {
                ["ts"] = Client.UnixNowS - (NowS - interval.EndS),
                ["state"] = interval.State,
                ["duration_s"] = Math.Round(interval.DurationS, 4),
                ["content"] = media?.Name,
                ["format"] = Given(format),
                ["stereo"] = Given(stereo),
                ["display"] = Given(display),
                ["codec"] = Given(codec),
            };
            if (interval.State == Playback.Playing)
            {
                if (video != null && video.isPlaying) ReadPicture();
                sample["video"] = picture;
                if (interval.DroppedFrames > 0) sample["dropped_frames"] = interval.DroppedFrames;
            }
            sample.Lay(extra);
            client.Send(sample);
            if (interval.State != Playback.Ended) return;
            media = null;
            picture = null;
        }

        static string Given(string text) => string.IsNullOrWhiteSpace(text) ? null : text.Trim();

        void OnSeekCompleted(VideoPlayer source) => playback.NoteSeek(NowS);

        void OnLoopPoint(VideoPlayer source)
        {
            if (!source.isLooping) Finish();
        }

        void OnError(VideoPlayer source, string message)
        {
            startingUntilS = 0;
            Finish();
        }

        void Finish()
        {
            playback.End(NowS);
            finishedAtFrame = video.frame;
        }

        void Close(double waitS)
        {
            if (playback == null) return;
            video.seekCompleted -= OnSeekCompleted;
            video.loopPointReached -= OnLoopPoint;
            video.errorReceived -= OnError;
            playback.End(NowS);
            playback = null;
            client.Close(waitS);
        }
    }
}
