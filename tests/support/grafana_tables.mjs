// Reads table panels, each with Prometheus's `results`, and prints the rows that Grafana would show.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

const require = createRequire(import.meta.url);
const { window } = new (require("jsdom").JSDOM)("", { url: "http://127.0.0.1/" });
Object.assign(globalThis, { window, document: window.document }); // it expects a browser
globalThis.navigator ??= window.navigator;
const grafana = require("@grafana/data");

grafana.standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(grafana.standardTransformers))].map((one) => ({
    id: one.id,
    name: one.name,
    transformation: async () => one,
  })),
);

// Stands in for the data source's table format: a frame for each query, and a field for each label.
function frameOf({ refId, series }, _, results) {
  const labels = [...new Set(series.flatMap((one) => Object.keys(one.metric)))].sort();
  const field = (name, type, value) => ({ name, type, config: {}, values: series.map(value) });
  const fields = [
    field("Time", "time", (one) => one.value[0] * 1000),
    ...labels.map((label) => field(label, "string", (one) => one.metric[label] ?? "")),
    field(results.length > 1 ? `Value #${refId}` : "Value", "number", (one) => Number(one.value[1])),
  ];
  return { refId, fields, length: series.length };
}

const tables = {};
for (const { title, transformations, results } of JSON.parse(readFileSync(0, "utf8"))) {
  // Grafana would skip one that it does not know.
  transformations.forEach(({ id }) => grafana.standardTransformersRegistry.get(id));
  const [frame, ...more] = await new Promise((next, error) =>
    grafana.transformDataFrame(transformations, results.map(frameOf)).subscribe({ next, error }),
  );
  if (more.length) throw new Error(`${title}: its queries did not merge`);
  tables[title] = Array.from({ length: frame.length }, (_, row) =>
    Object.fromEntries(
      frame.fields.map((one) => [grafana.getFieldDisplayName(one, frame), one.values[row] ?? null]),
    ),
  );
}
console.log(JSON.stringify(tables));
