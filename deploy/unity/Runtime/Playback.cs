using System;

namespace Vrqoe
{
    /// <summary>What the player has been told to do.</summary>
    internal enum Intent { Stop, Play, Pause }

    /// <summary>A span of time in one state.</summary>
    internal struct Interval
    {
        public string State;
        public double DurationS;
        public double EndS;
        public int DroppedFrames;
    }

    /// <summary>
    /// Cuts a playback into intervals, each second and at each change of state. A VideoPlayer does
    /// not announce a stall, so this watches the number of the frame that it shows.
    /// </summary>
    internal sealed class Playback
    {
        public const string Starting = "starting", Playing = "playing", Stalled = "stalled";
        public const string Seeking = "seeking", Paused = "paused", Ended = "ended";

        const double IntervalS = 1;
        const double LongestIntervalS = 120; // more is sleep
        const double FreezeS = 0.25; // a shorter wait lowers the frame rate
        const double UndecidedS = 1; // a wait may yet prove a seek, which Unity tells only at its end
        const int MiscountedFrames = 1;

        readonly Action<Interval> report;
        double sinceS; // the start of the open interval
        double frameAtS;
        double seekAtS = double.NegativeInfinity;
        double fps;
        long frame;
        int shown;
        bool begun;

        public Playback(Action<Interval> report)
        {
            this.report = report;
        }

        public string State { get; private set; } = Ended;

        double DueS => frameAtS + 1 / fps;

        /// <summary>Call on each rendered frame. <paramref name="dueFps"/> is above 0.</summary>
        public void Observe(double nowS, Intent intent, long shownFrame, double dueFps)
        {
            var isNew = shownFrame != frame && shownFrame >= 0 && State != Ended;
            frame = shownFrame;
            fps = dueFps;
            if (intent == Intent.Stop) End(nowS);
            else if (intent == Intent.Pause) Pause(nowS);
            else Play(nowS, isNew);
            // Play is cut only at a frame, since the time after one may prove a freeze.
            var settled = State == Playing ? isNew : State != Ended;
            if (settled && nowS - sinceS >= IntervalS) Cut(nowS);
        }

        /// <summary>A seek was asked for, or is complete.</summary>
        public void NoteSeek(double nowS)
        {
            seekAtS = nowS;
            if (State == Stalled) Enter(Seeking, nowS);
        }

        /// <summary>The pause is told at once, since a suspended application cannot tell it later.</summary>
        public void Pause(double nowS)
        {
            if (State == Ended || State == Paused) return;
            NoticeWait(nowS, FreezeS);
            Enter(Paused, nowS);
            report(new Interval { State = Paused, EndS = nowS });
        }

        public void End(double nowS)
        {
            if (State == Ended) return;
            NoticeWait(nowS, FreezeS);
            Enter(Ended, nowS);
            report(new Interval { State = Ended, EndS = nowS });
            begun = false;
        }

        void Play(double nowS, bool isNew)
        {
            if (State == Ended || State == Paused)
            {
                Enter(begun ? Playing : Starting, nowS);
                frameAtS = nowS;
            }
            NoticeWait(nowS, isNew ? FreezeS : UndecidedS);
            if (!isNew) return;
            shown++;
            Enter(Playing, nowS);
            frameAtS = nowS;
            begun = true;
        }

        void NoticeWait(double nowS, double shortestS)
        {
            if (State != Playing || nowS - DueS < shortestS) return;
            // A few old frames may still be shown after a seek is asked for.
            Enter(seekAtS >= frameAtS - FreezeS ? Seeking : Stalled, DueS);
        }

        void Enter(string next, double atS)
        {
            if (next == State) return;
            Cut(atS);
            State = next;
        }

        void Cut(double atS)
        {
            var durationS = Math.Min(atS - sinceS, LongestIntervalS);
            var missed = State == Playing && seekAtS < sinceS ? (int)(durationS * fps) - shown : 0;
            sinceS = atS;
            shown = 0;
            if (State == Ended || durationS <= 0) return;
            report(new Interval
            {
                State = State,
                DurationS = durationS,
                EndS = atS,
                DroppedFrames = missed > MiscountedFrames ? missed : 0,
            });
        }
    }
}
