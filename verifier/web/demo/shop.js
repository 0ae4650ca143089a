// @ts-check
// What the demo's page adds to the button: the next step of the order, and notes for a developer.
"use strict";

{
  /** @param {string} id */
  const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

  /**
   * @param {string} about
   * @param {string} [detail]
   */
  const explain = (about, detail) => {
    part("developers").hidden = !detail;
    part("about").textContent = about;
    part("detail").textContent = detail ?? "";
  };

  document.addEventListener("mdoc-start", (event) => {
    const { answer_command, link } = /** @type {CustomEvent} */ (event).detail;
    explain("With no wallet app at hand, this command stands in for one:", `${answer_command} '${link}'`);
  });

  document.addEventListener("mdoc-result", (event) => {
    const { is_adult, code, error } = /** @type {CustomEvent} */ (event).detail;
    part("order").hidden = !is_adult;
    document.body.classList.toggle("of-age", Boolean(is_adult));
    explain("The verifier's reason:", error && `${code ?? "error"}: ${error}`);
  });
}
