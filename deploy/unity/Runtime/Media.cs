using System;
using System.IO;
using System.Text.RegularExpressions;
using System.Threading.Tasks;

namespace Vrqoe
{
    /// <summary>What a video's address tells.</summary>
    internal sealed class Media
    {
        const int NameLength = 128;

        // As in collectors/players/addresses.py. They apply here, so that no token is ever sent.
        const string Arguments = @"(?s)[#;&\s|][\w.~-]+=.*";
        const string SignedPart = @"=|^eyJ[\w-]+\.";

        readonly Task<long> bytes;

        public Media(string address)
        {
            Name = FileName(address ?? "");
            bytes = Task.Run(() => FileBytes(address)); // a disk may be slow
        }

        /// <summary>The file's name, without the token of a signed address.</summary>
        public string Name { get; }

        /// <summary>The mean bitrate of a local file, sound included, or else 0.</summary>
        public double MeanKbps(double lengthS) =>
            bytes.IsCompleted && lengthS > 0 ? Math.Round(bytes.Result * 0.008 / lengthS) : 0;

        static string FileName(string address)
        {
            var url = Regex.Match(address, "://[^/?]*([^?#]*)");
            if (url.Success) address = Uri.UnescapeDataString(url.Groups[1].Value);
            address = Regex.Replace(address, @"(?s)\?.*=.*", "").TrimEnd('/');
            var name = address.Substring(address.LastIndexOfAny(new[] { '/', '\\' }) + 1);
            if (url.Success)
            {
                name = Regex.Replace(name, Arguments, "");
                if (Regex.IsMatch(name, SignedPart)) name = "";
            }
            return name == "" ? "unknown" : name.Substring(0, Math.Min(name.Length, NameLength));
        }

        static long FileBytes(string address)
        {
            try
            {
                if (address.StartsWith("file://", StringComparison.OrdinalIgnoreCase))
                {
                    address = new Uri(address).LocalPath;
                }
                return address.Contains("://") ? 0 : new FileInfo(address).Length;
            }
            catch (Exception)
            {
                return 0; // the agent flags the unknown bitrate
            }
        }
    }
}
