// Stand-ins for the little of Unity that the package uses. Names and types follow Unity's scripting
// reference. What is read-only there can be set here only through `internal` members.
using System;

namespace UnityEngine
{
    public class Object
    {
        public string name { get; set; }
    }

    public class Behaviour : Object
    {
        internal object Sibling;
        public bool enabled { get; set; } = true;
        public T GetComponent<T>() => (T)Sibling;
    }

    public class MonoBehaviour : Behaviour { }

    public static class Time
    {
        public static double realtimeSinceStartupAsDouble { get; internal set; }
        public static float timeScale { get; set; } = 1;
    }

    public static class Debug
    {
        public static void LogWarning(object message) => Console.WriteLine(message);
    }

    public sealed class TooltipAttribute : Attribute
    {
        public TooltipAttribute(string tooltip) { }
    }

    public sealed class AddComponentMenu : Attribute
    {
        public AddComponentMenu(string menuName) { }
    }

    public sealed class RequireComponent : Attribute
    {
        public RequireComponent(Type requiredComponent) { }
    }
}

namespace UnityEngine.Video
{
    public enum VideoSource { VideoClip, Url }

    public enum VideoTimeSource { AudioDSPTimeSource, GameTimeSource }

    public enum VideoTimeUpdateMode { DSPTime, GameTime, UnscaledGameTime }

    public sealed class VideoClip : Object { }

    public sealed class VideoPlayer : Behaviour
    {
        public delegate void EventHandler(VideoPlayer source);
        public delegate void ErrorEventHandler(VideoPlayer source, string message);

        public event EventHandler seekCompleted;
        public event EventHandler loopPointReached;
        public event ErrorEventHandler errorReceived;

        public VideoSource source { get; set; }
        public string url { get; set; }
        public VideoClip clip { get; set; }
        public bool playOnAwake { get; set; }
        public bool isLooping { get; set; }
        public float playbackSpeed { get; set; } = 1;
        public VideoTimeSource timeSource { get; set; }
        public VideoTimeUpdateMode timeUpdateMode { get; set; }
        public double time { get; set; }
        public long frame { get; set; } = -1;
        public bool isPrepared { get; internal set; }
        public bool isPlaying { get; internal set; }
        public bool isPaused { get; internal set; }
        public uint width => isPrepared ? 3840u : 0;
        public uint height => isPrepared ? 1920u : 0;
        public float frameRate => isPrepared ? 29.97f : 0;
        public double length => isPrepared ? 2 : 0;

        public void Play()
        {
            isPlaying = isPrepared;
            isPaused = false;
        }

        internal void CompleteSeek() => seekCompleted?.Invoke(this);
        internal void ReachLoopPoint() => loopPointReached?.Invoke(this);
        internal void Fail() => errorReceived?.Invoke(this, "cannot read the file");
    }
}
