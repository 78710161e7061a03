using System;
using System.Collections.Generic;
using System.Net.Http;
using System.Text.RegularExpressions;

namespace Vrqoe
{
    /// <summary>The agent's <c>POST /v1/samples</c>. It blocks and throws.</summary>
    internal sealed class Connection : IDisposable
    {
        /// <summary>A reply lists no more errors than this.</summary>
        public const int MostSamples = 100;

        const int TimeoutS = 5;
        const int ReplyBytes = 1024 * 1024;

        readonly Uri address;
        readonly HttpClient http;

        public Connection(string url, string token)
        {
            url = Regex.Replace((url ?? "").Trim(), "/*(/v1/samples/*)?$", "") + "/v1/samples";
            if (!url.Contains("://")) url = "http://" + url;
            if (!Uri.TryCreate(url, UriKind.Absolute, out address)
                || (address.Scheme != "http" && address.Scheme != "https"))
            {
                throw new ArgumentException("expected a URL such as " + Client.DefaultUrl);
            }
            var direct = new HttpClientHandler { UseProxy = false, AllowAutoRedirect = false };
            http = new HttpClient(direct)
            {
                Timeout = TimeSpan.FromSeconds(TimeoutS),
                MaxResponseContentBufferSize = ReplyBytes,
            };
            http.DefaultRequestHeaders.ExpectContinue = false;
            if (string.IsNullOrWhiteSpace(token)) return;
            // A token read from a file ends in a newline, which no header may hold.
            var bearer = "Bearer " + Regex.Replace(token.Trim(), @"\s+", " ");
            http.DefaultRequestHeaders.TryAddWithoutValidation("Authorization", bearer);
        }

        /// <summary>Returns why each refused sample was refused. A repeat is no refusal.</summary>
        public List<string> Post(byte[] lines)
        {
            string reply;
            using (var body = new ByteArrayContent(lines))
            using (var response = http.PostAsync(address, body).GetAwaiter().GetResult())
            {
                var status = (int)response.StatusCode;
                reply = response.Content.ReadAsStringAsync().GetAwaiter().GetResult();
                if ((status != 200 && status != 400) || !reply.Contains("\"errors\""))
                {
                    throw new HttpRequestException($"it answered {status} {response.ReasonPhrase}");
                }
            }
            var fields = Values("field", reply);
            var reasons = Values("reason", reply);
            var details = Values("detail", reply);
            var refusals = new List<string>();
            for (var i = 0; i < reasons.Count; i++)
            {
                if (reasons[i] == "repeat") continue;
                refusals.Add(fields[i] == "" ? details[i] : fields[i] + ": " + details[i]);
            }
            return refusals;
        }

        public void Dispose() => http.Dispose();

        // Unity has no JSON reader that works outside its engine, and the reply is this simple.
        static List<string> Values(string name, string json)
        {
            var values = new List<string>();
            var member = "\"" + name + @""":\s*(?:null|""((?:[^""\\]|\\.)*)"")";
            foreach (Match match in Regex.Matches(json, member))
            {
                values.Add(Regex.Unescape(match.Groups[1].Value));
            }
            return values;
        }
    }
}
