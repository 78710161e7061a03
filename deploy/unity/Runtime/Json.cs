using System;
using System.Collections;
using System.Globalization;
using System.Text;

namespace Vrqoe
{
    /// <summary>Writes JSON in any culture, and without reflection, which IL2CPP strips.</summary>
    internal static class Json
    {
        // The agent's limits. They also stop a list that holds itself or never ends.
        const int LineBytes = 256 * 1024;
        const int Nesting = 16;

        static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;

        /// <summary>One line of UTF-8, with its line feed.</summary>
        public static byte[] Line(Fields sample)
        {
            var json = new StringBuilder();
            Write(json, sample, 0);
            var line = Encoding.UTF8.GetBytes(json.Append('\n').ToString());
            if (line.Length > LineBytes) throw TooLarge();
            return line;
        }

        static Exception TooLarge() => new ArgumentException("it is too long or too deeply nested");

        static bool IsUnknown(object value) =>
            value == null
            || (value is double wide && (double.IsNaN(wide) || double.IsInfinity(wide)))
            || (value is float narrow && (float.IsNaN(narrow) || float.IsInfinity(narrow)));

        static void Write(StringBuilder json, object value, int depth)
        {
            if (depth > Nesting || json.Length > LineBytes) throw TooLarge();
            if (IsUnknown(value)) json.Append("null");
            else if (value is string text) WriteText(json, text);
            else if (value is bool truth) json.Append(truth ? "true" : "false");
            else if (value is IDictionary fields) WriteObject(json, fields, depth);
            else if (value is IEnumerable items) WriteArray(json, items, depth);
            else if (IsNumber(value)) json.Append(Convert.ToString(value, Invariant));
            else throw new ArgumentException(value.GetType().Name + " has no JSON form");
        }

        static bool IsNumber(object value)
        {
            var code = Convert.GetTypeCode(value);
            return code >= TypeCode.SByte && code <= TypeCode.Decimal && !(value is Enum);
        }

        static void WriteObject(StringBuilder json, IDictionary fields, int depth)
        {
            var start = json.Append('{').Length;
            foreach (DictionaryEntry field in fields)
            {
                if (IsUnknown(field.Value)) continue;
                if (json.Length > start) json.Append(',');
                WriteText(json, Convert.ToString(field.Key, Invariant));
                Write(json.Append(':'), field.Value, depth + 1);
            }
            json.Append('}');
        }

        static void WriteArray(StringBuilder json, IEnumerable items, int depth)
        {
            var start = json.Append('[').Length;
            foreach (var item in items)
            {
                if (json.Length > start) json.Append(',');
                Write(json, item, depth + 1);
            }
            json.Append(']');
        }

        static void WriteText(StringBuilder json, string text)
        {
            if (text.Length > LineBytes) throw TooLarge();
            json.Append('"');
            foreach (var letter in text)
            {
                if (letter == '"' || letter == '\\') json.Append('\\').Append(letter);
                else if (letter < ' ') json.Append("\\u").Append(((int)letter).ToString("x4"));
                else json.Append(letter);
            }
            json.Append('"');
        }
    }
}
