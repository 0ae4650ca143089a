import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { ignores: ["verifier/web/**"], languageOptions: { globals: globals.node } },
  { files: ["verifier/web/**/*.js"], languageOptions: { sourceType: "script", globals: globals.browser } },
];
