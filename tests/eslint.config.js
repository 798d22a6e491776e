// From the top folder: tests/node_modules/.bin/eslint --config tests/eslint.config.js .
import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["build/"] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { ignores: ["server/**"], languageOptions: { globals: globals.node } },
  {
    files: ["server/**/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      // Markup comes from the server, where users' text is escaped.
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property })),
      ],
    },
  },
];
