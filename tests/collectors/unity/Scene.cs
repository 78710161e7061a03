// A scene with one watched VideoPlayer, rendered at 72 Hz on a clock of its own.
using System;
using System.Collections.Generic;
using System.Globalization;
using System.Reflection;
using System.Threading;
using UnityEngine;
using UnityEngine.Video;
using Vrqoe;

sealed class Scene
{
    const double RenderHz = 72;
    const BindingFlags Hidden = BindingFlags.NonPublic | BindingFlags.Instance;

    readonly VideoPlayer video = new VideoPlayer { source = VideoSource.Url };
    readonly VideoWatcher watcher;
    double position;

    /// <summary>Each step is a word, or a word, a space and its argument.</summary>
    public Scene(string player, string agent, string[] steps)
    {
        watcher = new VideoWatcher { player = player, agent = agent, format = "360", Sibling = video };
        Message("OnEnable");
        foreach (var step in steps)
        {
            var words = step.Split(new[] { ' ' }, 2);
            Take(words[0], words[words.Length - 1]);
        }
        Message("OnApplicationQuit");
        Message("OnDisable");
        Private<Client>("client").Close(60); // a busy machine needs more than a quit allows
    }

    void Take(string step, string argument)
    {
        double.TryParse(argument, NumberStyles.Float, CultureInfo.InvariantCulture, out var number);
        switch (step)
        {
            case "url": video.url = argument; break;
            case "clip": video.source = VideoSource.VideoClip; video.clip = new VideoClip { name = argument }; break;
            case "kbps": watcher.bitrateKbps = (float)number; break;
            case "stereo": watcher.stereo = argument; break;
            case "room": watcher.extra["labels"] = new Fields { ["room"] = argument }; break;
            case "playOnAwake": video.playOnAwake = true; break;
            case "loop": video.isLooping = true; break;
            case "speed": video.playbackSpeed = (float)number; break;
            case "gameTime": video.timeUpdateMode = VideoTimeUpdateMode.GameTime; break;
            case "timeScale": Time.timeScale = (float)number; break;
            case "Play": watcher.Play(); break;
            case "Seek": watcher.Seek(number); break;
            case "prepared": video.isPrepared = true; video.Play(); break;
            case "pause": video.isPlaying = false; video.isPaused = true; break;
            case "stop": video.isPrepared = video.isPlaying = false; video.frame = -1; position = 0; break;
            case "seeked": position = number * video.frameRate; video.CompleteSeek(); break;
            case "last": video.ReachLoopPoint(); position = 0; break;
            case "error": video.Fail(); break;
            case "suspend": Message("OnApplicationPause", true); Time.realtimeSinceStartupAsDouble += number; break;
            case "resume": Message("OnApplicationPause", false); break;
            case "hitch": Time.realtimeSinceStartupAsDouble += number; break;
            case "show": Render(number, 1); break;
            case "showHalf": Render(number, 2); break;
            case "wait": Render(number, 0); break;
            case "measured": while (!Private<Fields>("picture").ContainsKey("bitrate_kbps")) Idle(); break;
            case "warned": while (Private<HashSet<string>>("warned").Count == 0) Idle(); break;
            default: Message(step); break;
        }
    }

    // Gives the package's other threads time, on the real clock.
    void Idle()
    {
        Thread.Sleep(20);
        Render(0.25, 1);
    }

    T Private<T>(string name) => (T)typeof(VideoWatcher).GetField(name, Hidden).GetValue(watcher);

    // Every `stride`th frame of the video is shown, or with 0, none.
    void Render(double seconds, int stride)
    {
        for (var i = 0; i < Math.Round(seconds * RenderHz); i++)
        {
            if (stride > 0)
            {
                video.frame = (long)position / stride * stride;
                position += video.frameRate * video.playbackSpeed / RenderHz;
            }
            Message("Update");
            Time.realtimeSinceStartupAsDouble += 1 / RenderHz;
        }
    }

    void Message(string name, params object[] arguments) =>
        typeof(VideoWatcher).GetMethod(name, Hidden).Invoke(watcher, arguments);
}
