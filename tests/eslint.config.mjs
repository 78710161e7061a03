// Paths are relative to the checkout, from which `.ci/run` starts ESLint.
import { readFileSync, readdirSync } from "node:fs";
import js from "@eslint/js";
import globals from "globals";

// The page's scripts are joined into one, so each sees the top-level names of the others.
const page = readdirSync("agent/page")
  .filter((name) => name.endsWith(".js"))
  .map((name) => readFileSync(`agent/page/${name}`, "utf8"))
  .join("\n");
const injected = ["CAUSES", "FIELDS", "MODELS", "RULE_NAMES"]; // by agent/page/document.py
const declared = [...page.matchAll(/^(?:const|let|class|(?:async )?function) (\w+)/gm)];
const names = (list) => Object.fromEntries(list.map((name) => [name, "writable"]));

export default [
  { ignores: [".venv*/", "build/"] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: ["error", "smart"],
      "no-empty": ["error", { allowEmptyCatch: true }],
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { files: ["**/*.js"], languageOptions: { sourceType: "script", globals: globals.browser } },
  { files: ["**/*.mjs"], languageOptions: { globals: globals.node } },
  {
    files: ["agent/page/*.js"],
    languageOptions: { globals: names([...injected, ...declared.map((match) => match[1])]) },
    rules: {
      "no-redeclare": ["error", { builtinGlobals: false }],
      "no-unused-vars": ["error", { vars: "local" }],
    },
  },
  { files: ["tests/**/*.js"], languageOptions: { globals: names(["vrqoe", "Hls", "dashjs"]) } },
];
