import js from "@eslint/js";
import globals from "globals";

const forBrowsers = ["verifier/web/**/*.js", "server/src/http/console/assets/*.js"];

export default [
  js.configs.recommended,
  { ignores: forBrowsers, languageOptions: { globals: globals.node } },
  { files: forBrowsers, languageOptions: { sourceType: "script", globals: globals.browser } },
];
