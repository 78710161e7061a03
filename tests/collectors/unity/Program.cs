// Usage: Program.exe SCENARIO PLAYER URL [ARGUMENT...]
using System;
using System.Collections;
using System.Globalization;
using System.Linq;
using Vrqoe;

static class Program
{
    static Fields Picture(double kbps = 2500.5) => new Fields
    {
        ["duration_s"] = 0.5f,
        ["video"] = new Fields { ["bitrate_kbps"] = kbps, ["width"] = 1280, ["height"] = 720u },
    };

    static IEnumerable Endless()
    {
        while (true) yield return 1;
    }

    static void Main(string[] arguments)
    {
        // Swedish has a decimal comma, and on some systems a minus sign that is no hyphen.
        var culture = new CultureInfo("sv-SE") { NumberFormat = { NegativeSign = "\u2212" } };
        CultureInfo.CurrentCulture = CultureInfo.DefaultThreadCurrentCulture = culture;
        if ((-0.5).ToString() != "\u22120,5") throw new Exception("the culture is not in force");

        var rest = arguments.Skip(3).ToArray();
        if (arguments[0] == "scene")
        {
            new Scene(arguments[1], arguments[2], rest);
            return;
        }
        var client = new Client(arguments[1], arguments[2], Environment.GetEnvironmentVariable("TOKEN"));
        switch (arguments[0])
        {
            case "values": Values(client, rest[0]); break;
            case "bad": Bad(client); break;
            case "flood": Flood(client, int.Parse(rest[0]), int.Parse(rest[1])); break;
            case "forget": client.Send(Picture()); return;
            case "recipe": Recipe.Run(); return;
        }
        client.Close(60);
        Console.WriteLine($"{client.Dropped} {client.LastError}");
    }

    static void Values(Client client, string text)
    {
        var sample = Picture();
        sample["labels"] = new Fields { ["text"] = text, ["cut"] = "a\ud83d" };
        sample["gaze"] = new Fields { ["yaw_deg"] = -30, ["pitch_deg"] = -1.5e-7 };
        sample["flags"] = new[] { "simulated" };
        sample["buffer_s"] = float.NaN;
        sample["content"] = null;
        client.Send(sample);
        sample.Clear(); // the player may reuse its objects at once
        client.Send(new Fields { ["state"] = "ended" });
        client.Send(Picture());
    }

    static void Bad(Client client)
    {
        var loop = new Fields();
        loop["again"] = loop;
        client.Send(null);
        foreach (var value in new object[] { new object(), DayOfWeek.Monday, loop, Endless(), new string('é', 200000) })
        {
            client.Send(new Fields { ["tiles"] = value });
        }
        client.Send(Picture(-1));
        client.Send(Picture());
    }

    // Tells what was dropped, and goes on when it reads a line.
    static void Flood(Client client, int samples, int padding)
    {
        var sample = Picture();
        if (padding > 0) sample["padding"] = new string('x', padding);
        for (var i = 0; i < samples; i++) client.Send(sample);
        Console.WriteLine(client.Dropped);
        Console.ReadLine();
    }
}
