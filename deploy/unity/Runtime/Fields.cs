using System.Collections.Generic;

namespace Vrqoe
{
    /// <summary>
    /// A sample or a part of one, under the names in docs/samples.md. A value is a text, a number,
    /// a truth value, a dictionary or a list. A null, NaN or infinite one is left out.
    /// </summary>
    public sealed class Fields : Dictionary<string, object>
    {
        internal void Lay(IDictionary<string, object> over)
        {
            foreach (var field in over) this[field.Key] = field.Value;
        }
    }
}
