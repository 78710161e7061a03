using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;

namespace Vrqoe
{
    /// <summary>
    /// Posts samples to a vrqoe agent from a thread of its own. Any thread may use it, and no call
    /// throws or waits for the network. While the agent is away, the newest 600 samples wait.
    /// </summary>
    public sealed class Client : IDisposable
    {
        public const string DefaultUrl = "http://127.0.0.1:10360";

        const int KeptSamples = 600;
        const int KeptBytes = 4000000; // so that one request can carry them all
        const int RetryMs = 1000;

        readonly object gate = new object(); // never held across I/O
        readonly Queue<byte[]> waiting = new Queue<byte[]>();
        readonly string player;
        readonly Thread sender;
        string session = NewSession();
        Fields goodbye; // while a session is open
        long seq;
        int waitingBytes;
        int dropped;
        bool closed;
        volatile string lastError;

        public Client(string player = "default", string url = DefaultUrl, string token = null)
        {
            this.player = string.IsNullOrEmpty(player) ? "default" : player;
            try
            {
                sender = new Thread(() => Run(url, token)) { Name = "vrqoe", IsBackground = true };
                sender.Start();
            }
            catch (Exception fault)
            {
                lastError = "cannot start a thread: " + fault.Message;
            }
        }

        /// <summary>The latest fault, or null.</summary>
        public string LastError => lastError;

        /// <summary>Samples that had no JSON form, were refused, or made room for newer ones.</summary>
        public int Dropped => Volatile.Read(ref dropped);

        internal static double UnixNowS => DateTimeOffset.UtcNow.ToUnixTimeMilliseconds() / 1000.0;

        /// <summary>
        /// Reports the interval that ends now, and fills in <c>player</c>, <c>session</c>,
        /// <c>seq</c> and <c>ts</c>. After the state <c>ended</c>, a new session begins.
        /// </summary>
        public void Send(Fields fields)
        {
            try
            {
                lock (gate) Enqueue(fields);
            }
            catch (Exception fault)
            {
                Drop("dropped a sample: " + fault.Message);
            }
        }

        /// <summary>Ends the session, and waits this long at most for the last samples to leave.</summary>
        public void Close(double waitS = 0)
        {
            lock (gate)
            {
                if (goodbye != null && !closed) Send(goodbye);
                closed = true;
                Monitor.Pulse(gate);
            }
            if (waitS > 0 && sender != null && sender.IsAlive)
            {
                sender.Join((int)Math.Min(waitS * 1000, int.MaxValue));
            }
        }

        public void Dispose() => Close();

        static string NewSession() => Guid.NewGuid().ToString("N").Substring(0, 12);

        void Enqueue(Fields fields)
        {
            if (closed) throw new InvalidOperationException("the client is closed");
            if (fields == null) throw new ArgumentNullException(nameof(fields));
            var sample = new Fields { ["player"] = player, ["session"] = session, ["ts"] = UnixNowS };
            sample.Lay(fields);
            sample["seq"] = seq;
            var line = Json.Line(sample);
            seq++;
            waiting.Enqueue(line);
            waitingBytes += line.Length;
            while (waiting.Count > KeptSamples || waitingBytes > KeptBytes)
            {
                waitingBytes -= waiting.Dequeue().Length;
                Interlocked.Increment(ref dropped);
            }
            if (sample.TryGetValue("state", out var state) && "ended".Equals(state))
            {
                session = NewSession();
                goodbye = null;
            }
            else
            {
                goodbye = new Fields
                {
                    ["player"] = sample["player"],
                    ["session"] = sample["session"],
                    ["state"] = "ended",
                    ["duration_s"] = 0,
                };
            }
            Monitor.Pulse(gate);
        }

        void Drop(string why)
        {
            lastError = why;
            Interlocked.Increment(ref dropped);
        }

        void Run(string url, string token)
        {
            try
            {
                using (var agent = new Connection(url, token))
                {
                    while (true)
                    {
                        byte[][] batch;
                        bool lastTry;
                        lock (gate)
                        {
                            while (waiting.Count == 0 && !closed) Monitor.Wait(gate);
                            batch = waiting.Take(Connection.MostSamples).ToArray();
                            lastTry = closed;
                        }
                        if (batch.Length == 0) return;
                        if (TryPost(agent, batch)) continue;
                        if (lastTry) return;
                        Thread.Sleep(RetryMs);
                    }
                }
            }
            catch (Exception fault)
            {
                lastError = "cannot post to the agent: " + fault.Message;
            }
        }

        // Samples stay in the queue until the agent has answered. It drops repeats by `seq`.
        bool TryPost(Connection agent, byte[][] batch)
        {
            try
            {
                foreach (var refusal in agent.Post(batch.SelectMany(line => line).ToArray()))
                {
                    Drop("the agent refused a sample: " + refusal);
                }
            }
            catch (Exception fault)
            {
                var timedOut = fault is OperationCanceledException;
                var why = timedOut ? "no answer" : fault.GetBaseException().Message;
                lastError = "cannot post to the agent: " + why;
                return false;
            }
            lock (gate)
            {
                foreach (var line in batch)
                {
                    if (waiting.Count == 0 || waiting.Peek() != line) continue; // pushed out meanwhile
                    waitingBytes -= waiting.Dequeue().Length;
                }
            }
            return true;
        }
    }
}
