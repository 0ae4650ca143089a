// Progress bars for the import pages, which work without this script too.
"use strict";

for (const form of document.querySelectorAll("form[data-upload-limit]")) {
  if (form instanceof HTMLFormElement) form.addEventListener("submit", (event) => upload(form, event));
}
for (const box of document.querySelectorAll("[data-progress]")) {
  if (box instanceof HTMLElement) void follow(box);
}

/**
 * @param {HTMLFormElement} form
 * @param {SubmitEvent} event
 */
function upload(form, event) {
  event.preventDefault();
  const box = form.querySelector(".sending");
  if (!(box instanceof HTMLElement) || form.ariaBusy === "true") return;
  box.hidden = false;
  const fields = new FormData(form);
  const file = fields.get("sheet");
  if (file instanceof File && file.size > Number(form.dataset.uploadLimit)) {
    return show(box, 0, "This file is too large. Divide it, or load it with the import command.");
  }

  form.ariaBusy = "true";
  const request = new XMLHttpRequest();
  request.upload.onprogress = ({ loaded, total }) => show(box, (100 * loaded) / total, "Uploading. Keep this tab open.");
  request.onloadend = () => {
    form.ariaBusy = "false";
    if (request.status === 0) return show(box, 0, "The upload was cut off. Your session may have ended: reload the page, and try again.");
    // The server's own page says best what went wrong, and the form is safe to send again.
    if (request.status === 200 && request.responseURL !== form.action) location.assign(request.responseURL);
    else form.submit();
  };
  request.open("POST", form.action);
  request.send(fields);
}

/** @param {HTMLElement} box */
async function follow(box) {
  for (let pause = 250; ; pause = Math.min(2 * pause, 1000)) {
    await new Promise((resolve) => setTimeout(resolve, pause));
    try {
      const response = await fetch(box.dataset.progress ?? "");
      if (response.status >= 500) throw new Error(response.statusText);
      /** @type {{step?: string, percent?: number}} */
      const { step, percent = 0 } = response.ok ? await response.json() : {};
      if (step === undefined) return location.replace(box.dataset.then ?? "");
      show(box, percent, step);
    } catch {
      show(box, 0, "The server does not answer. Trying again.");
    }
  }
}

/**
 * @param {HTMLElement} box
 * @param {number} percent
 * @param {string} words
 */
function show(box, percent, words) {
  box.querySelector("progress")?.setAttribute("value", String(Math.round(percent)));
  const status = box.querySelector("[role=status]");
  // A screen reader says it again each time that it is set.
  if (status && status.textContent !== words) status.textContent = words;
}
