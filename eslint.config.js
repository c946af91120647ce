import js from "@eslint/js";
import globals from "globals";

const STATIC = "service/pages/static";

// The files of version 0.1.0 are not linted. Every other one is, with no entry here.
const OLDER = [
  "api.js",
  "charts/chart.js",
  "charts/gain-curve.js",
  "charts/history.js",
  "charts/light.js",
  "charts/spectrum.js",
  "charts/trend.js",
  "dom.js",
  "format.js",
  "main.js",
  "navigation.js",
  "parts/account.js",
  "parts/alarms.js",
  "parts/calibration.js",
  "parts/dialog.js",
  "parts/events.js",
  "parts/gain-curve.js",
  "parts/light.js",
  "parts/scans.js",
  "parts/tubes.js",
  "parts/widgets.js",
  "views/alarms.js",
  "views/overview.js",
  "views/run.js",
  "views/scan.js",
  "views/scans.js",
  "views/tube.js",
  "views/tubes.js",
];

export default [
  { ignores: [".venv/", "build/", ...OLDER.map((name) => `${STATIC}/${name}`)] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
      // Users' text must stay text.
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property })),
      ],
    },
  },
];
