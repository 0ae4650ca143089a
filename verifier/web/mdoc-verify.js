// @ts-check
// The "Verify with your wallet" button of mdoc-verifier. Apache-2.0.
//
//   <script src="https://verify.example.com/mdoc-verify.js" defer></script>
//   <mdoc-verify action="/verify"></mdoc-verify>
//
// It posts JSON to three routes of your own back end: ACTION/start, ACTION/dc-api and ACTION/result.
// With the attribute `qr` it also offers a QR code. An attribute such as `text-declined` replaces a
// text below. It has no styles; its `data-state` and its class names are for yours.
"use strict";

/**
 * @typedef {{ protocol: string, data: object }} BrowserMessage
 * @typedef {{ link?: string, qr_code?: string, origin?: string, dc_api?: { requests: BrowserMessage[] } }} Started
 * @typedef {{ state: string, code?: string, error?: string, message?: string }} Result
 * @typedef {{ status: number, body: any }} Reply
 */

{
  /** @type {Record<string, string>} */
  const TEXTS = {
    button: "Verify with your wallet",
    again: "Try again",
    continue: "Continue to your wallet",
    link: "Open your wallet app",
    "other-way": "Use a link instead",
    "qr-button": "Use a wallet on another device",
    "qr-picture": "A QR code for your wallet to scan",
    busy: "Waiting for your wallet…",
    ready: "Everything is ready.",
    waiting: "Open your wallet app, and approve the request there.",
    scan: "Scan this code with your wallet. Scan it only if you opened this page yourself.",
    answered: "Your wallet has answered. Go on in the page that it opens.",
    retrying: "Your wallet has answered, but this site is slow to respond. Please wait…",
    elsewhere: "This check has moved to another window.",
    verified: "Verified.",
    declined: "Declined: nothing was shared.",
    expired: "Expired: the check was not finished in time.",
    refused: "Refused: your document could not be verified.",
    "refused-revoked": "Refused: this copy of your document has been revoked. If the document is still in force, your wallet can get a new copy.",
    "refused-suspended": "Refused: your document is suspended.",
    "refused-expired": "Refused: this copy of your document has expired.",
    "refused-untrusted": "Refused: this site does not accept documents from that issuer.",
    "refused-not-returned": "Refused: your wallet did not share all that is needed.",
    "refused-misdirected": "Refused: your wallet's answer was not made for this page.",
    "refused-other-browser": "Refused: this check was not begun in this browser. Begin it again here.",
    "refused-for-now": "Refused: your document cannot be checked just now. Try again later.",
    unsupported: "This browser cannot ask a wallet.",
    failed: "Something went wrong. Try again.",
  };
  const TEMPORARY = ["network", "unavailable", "revocation-unknown", "status-unknown", "trust-unknown"];
  const UNDER_WAY = ["busy", "ready", "asking", "waiting", "scan", "answered"];
  const LAST_LINK = "mdoc-verify last link";
  const POLL_MS = 1500;
  const MAX_FAILED_POLLS = 20;

  class MdocVerify extends HTMLElement {
    #status = element("p", "status");
    #picture = element("img", "qr");
    #link = element("a", "link");
    #button = element("button", "button");
    #otherWay = element("button", "other");
    #qrButton = element("button", "other");
    /** Ends whatever is under way, when something else begins. */
    #attempt = new AbortController();
    /** @type {Started | undefined} */
    #waitingForClick;
    /** @type {BroadcastChannel | undefined} */
    #otherTabs;

    connectedCallback() {
      if (!this.contains(this.#button)) this.#build();
      // A back end keeps one check for each browser, so the newest tab takes over.
      this.#otherTabs = new BroadcastChannel(this.#key());
      this.#otherTabs.onmessage = () => this.#giveWay();
      this.#show("idle", "");
      this.#run((signal) => this.#resume(signal));
    }

    disconnectedCallback() {
      this.#otherTabs?.close();
      this.#attempt.abort();
    }

    #build() {
      this.#status.setAttribute("role", "status");
      this.#status.tabIndex = -1;
      this.#picture.alt = this.#text("qr-picture");
      this.#link.textContent = this.#text("link");
      this.#otherWay.textContent = this.#text("other-way");
      this.#qrButton.textContent = this.#text("qr-button");
      this.#onClick(this.#button, (signal) => this.#byBestWay(signal));
      this.#onClick(this.#otherWay, async (signal) => this.#byLink(await this.#start(false, signal), signal));
      this.#onClick(this.#qrButton, async (signal) => this.#byLink(await this.#start(true, signal), signal));
      const parts = [this.#status, this.#picture, this.#link, this.#button, this.#otherWay, this.#qrButton];
      // The spaces keep them apart on a page without styles.
      this.replaceChildren(...parts.flatMap((part) => [part, " "]));
    }

    #giveWay() {
      if (!UNDER_WAY.includes(this.dataset.state ?? "")) return;
      this.#attempt.abort();
      this.#waitingForClick = undefined;
      storage("sessionStorage")?.removeItem(this.#key());
      this.#show("elsewhere", this.#text("elsewhere"));
    }

    /** @param {AbortSignal} signal */
    async #byBestWay(signal) {
      const started = this.#waitingForClick ?? (await this.#start(false, signal));
      this.#waitingForClick = undefined;
      const requests = (started.dc_api?.requests ?? []).filter(({ protocol }) => browserKnows(protocol));
      if (requests.length === 0 || isForAnotherPage(started)) return this.#byLink(started, signal);
      // The browser asks a wallet only soon after a click, and the back end may have been slow.
      if (navigator.userActivation?.isActive === false) {
        this.#waitingForClick = started;
        return this.#show("ready", this.#text("ready"));
      }
      this.#show("asking", this.#text("busy"));
      const asking = new AbortController();
      const whileAsking = AbortSignal.any([signal, asking.signal]);
      // The session can end while the browser's dialogue is open. If polling fails, the dialogue stays.
      this.#poll(whileAsking).then(() => asking.abort(), () => undefined);
      let answer;
      try {
        const options = { mediation: "required", signal: whileAsking, digital: { requests } };
        answer = /** @type {any} */ (await navigator.credentials.get(/** @type {any} */ (options)));
      } catch (error) {
        if (whileAsking.aborted) return;
        // The browser does not say whether the holder cancelled or has no wallet that it knows.
        const wasCancelled = error instanceof DOMException && ["NotAllowedError", "AbortError"].includes(error.name);
        return wasCancelled ? this.#finish({ state: "declined" }) : this.#byLink(started, signal);
      } finally {
        asking.abort();
      }
      this.#show("busy", this.#text("busy"));
      const reply = await this.#post("dc-api", { protocol: answer.protocol, data: answer.data }, signal);
      this.#finish(successOf(reply));
    }

    /**
     * @param {Started} started
     * @param {AbortSignal} signal
     */
    async #byLink({ link, qr_code }, signal) {
      if (!link) return this.#show("failed", this.#text("unsupported"));
      this.#remember({ link, qr_code });
      // The wallet may come back in a new tab, to a page that has several of these buttons.
      storage("localStorage")?.setItem(LAST_LINK, this.#action());
      this.#link.href = link;
      if (qr_code) this.#picture.src = qr_code;
      this.#show(qr_code ? "scan" : "waiting", this.#text(qr_code ? "scan" : "waiting"));
      await this.#poll(signal);
    }

    /** @param {AbortSignal} signal */
    async #poll(signal) {
      for (let failures = 0; failures < MAX_FAILED_POLLS; ) {
        await pause(POLL_MS);
        // A phone drops its connections while the wallet is in front.
        const reply = await this.#post("result", {}, signal).catch(() => undefined);
        signal.throwIfAborted();
        if (reply?.status === 200 && reply.body.state !== "waiting") return this.#finish(reply.body);
        if (reply?.status === 404) return this.#show("elsewhere", this.#text("elsewhere"));
        if (reply?.status === 403) this.#show("answered", this.#text("answered"));
        failures = reply?.status === 200 || reply?.status === 403 ? 0 : failures + 1;
      }
      throw new Error("the back end does not answer");
    }

    /**
     * Takes the response code with which a wallet has sent the browser back, or goes on after a reload.
     * @param {AbortSignal} signal
     */
    async #resume(signal) {
      const address = new URL(location.href);
      const code = address.searchParams.get("response_code");
      // The page's other buttons come to life a moment later.
      if (code !== null) await pause(0);
      if (code === null || !this.#isWhereTheLinkWas()) return this.#afterReload(signal);
      const reply = await this.#collect(code, signal);
      const isOthers = [403, 404].includes(reply.status) || reply.body.state === "waiting";
      this.#finish(isOthers ? { state: "refused", code: "other-browser" } : successOf(reply));
      this.#remember({});
      // Until now a reload could still have used it.
      address.searchParams.delete("response_code");
      history.replaceState(history.state, "", address);
    }

    /**
     * The holder has approved already, so a lost connection must not make them begin again.
     * @param {string} code
     * @param {AbortSignal} signal
     */
    async #collect(code, signal) {
      for (let failures = 0; failures < MAX_FAILED_POLLS; failures++) {
        const reply = await this.#post("result", { response_code: code }, signal).catch(() => undefined);
        signal.throwIfAborted();
        if (reply && reply.status < 500 && reply.status !== 429) return reply;
        this.#show("busy", this.#text("retrying"));
        await pause(POLL_MS);
      }
      throw new Error("the back end does not answer");
    }

    /** @param {AbortSignal} signal */
    async #afterReload(signal) {
      const remembered = storage("sessionStorage")?.getItem(this.#key());
      if (!remembered) return;
      /** @type {Started} */
      const started = JSON.parse(remembered);
      const { status, body } = await this.#post("result", {}, signal);
      if (status === 200 && body.state !== "waiting") return this.#finish(body);
      if ([200, 403].includes(status) && started.link) await this.#byLink(started, signal);
    }

    #isWhereTheLinkWas() {
      const all = [...document.querySelectorAll("mdoc-verify")].filter((each) => each instanceof MdocVerify);
      const last = storage("localStorage")?.getItem(LAST_LINK);
      return (all.find((each) => each.#action() === last) ?? all[0]) === this;
    }

    /**
     * @param {boolean} crossDevice
     * @param {AbortSignal} signal
     * @returns {Promise<Started>}
     */
    async #start(crossDevice, signal) {
      this.#waitingForClick = undefined;
      this.#show("busy", this.#text("busy"));
      const started = successOf(await this.#post("start", { cross_device: crossDevice }, signal));
      this.#remember({});
      this.#otherTabs?.postMessage("begun");
      if (isForAnotherPage(started)) {
        console.warn(`mdoc-verify: the back end asked for the origin ${started.origin}, but this page is at ${location.origin}`);
      }
      this.dispatchEvent(new CustomEvent("mdoc-start", { bubbles: true, detail: started }));
      return started;
    }

    /** @param {Result} result */
    #finish(result) {
      const reason = TEMPORARY.includes(result.code ?? "") ? "for-now" : result.code;
      const words = this.#text(`${result.state}-${reason}`) || this.#text(result.state) || this.#text("failed");
      this.#show(result.state, result.message ?? words);
      this.dispatchEvent(new CustomEvent("mdoc-result", { bubbles: true, detail: result }));
    }

    /**
     * @param {string} state
     * @param {string} words
     */
    #show(state, words) {
      const hadFocus = this.contains(document.activeElement);
      const isOver = ["refused", "declined", "expired", "failed", "elsewhere"].includes(state);
      this.dataset.state = state;
      // Setting the same words again would have a screen reader repeat them.
      if (this.#status.textContent !== words) this.#status.textContent = words;
      this.#button.textContent = this.#text(isOver || state === "answered" ? "again" : state === "ready" ? "continue" : "button");
      this.#button.hidden = !(isOver || ["idle", "ready", "answered"].includes(state));
      this.#link.hidden = state !== "waiting";
      this.#picture.hidden = state !== "scan";
      this.#otherWay.hidden = !(isOver && hasBrowserApi()) && !["scan", "asking"].includes(state);
      this.#qrButton.hidden = !this.hasAttribute("qr") || !(isOver || ["idle", "asking", "waiting"].includes(state));
      if (hadFocus) ([this.#link, this.#button].find((control) => !control.hidden) ?? this.#status).focus();
    }

    /**
     * @param {HTMLButtonElement} button
     * @param {(signal: AbortSignal) => Promise<void>} work
     */
    #onClick(button, work) {
      button.type = "button";
      // The second half of a double click would land on whatever has taken this button's place.
      button.addEventListener("click", (event) => event.detail > 1 || this.#run(work));
    }

    /** @param {(signal: AbortSignal) => Promise<void>} work */
    #run(work) {
      this.#attempt.abort();
      this.#attempt = new AbortController();
      const { signal } = this.#attempt;
      work(signal).catch((error) => signal.aborted || this.#finish({ state: "failed", error: String(error) }));
    }

    /**
     * @param {string} route
     * @param {object} body
     * @param {AbortSignal} signal
     * @returns {Promise<Reply>}
     */
    async #post(route, body, signal) {
      const headers = { "Content-Type": "application/json" };
      const response = await fetch(`${this.#action()}/${route}`, { method: "POST", headers, body: JSON.stringify(body), signal });
      return { status: response.status, body: await response.json().catch(() => ({})) };
    }

    #action() {
      return (this.getAttribute("action") ?? "/verify").replace(/\/$/, "");
    }

    /** @param {string} name */
    #text(name) {
      return this.getAttribute(`text-${name}`) ?? TEXTS[name] ?? "";
    }

    #key() {
      return `mdoc-verify ${this.#action()}`;
    }

    /** @param {Started} started */
    #remember(started) {
      storage("sessionStorage")?.setItem(this.#key(), JSON.stringify(started));
    }
  }

  /**
   * @template {keyof HTMLElementTagNameMap} Tag
   * @param {Tag} tag
   * @param {string} role
   */
  const element = (tag, role) => Object.assign(document.createElement(tag), { className: `mdoc-verify-${role}` });

  /** @param {Reply} reply */
  const successOf = ({ status, body }) => {
    if (status < 200 || status > 299) throw new Error(`the back end answered ${status}: ${body.detail ?? ""}`);
    return body;
  };

  /** @param {number} ms */
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

  /** @param {Started} started */
  const isForAnotherPage = ({ origin }) => origin !== undefined && origin !== location.origin;

  const hasBrowserApi = () => Boolean(/** @type {any} */ (globalThis).DigitalCredential);

  /** @param {string} protocol */
  const browserKnows = (protocol) =>
    hasBrowserApi() && (/** @type {any} */ (globalThis).DigitalCredential.userAgentAllowsProtocol?.(protocol) ?? true);

  /** @param {"sessionStorage" | "localStorage"} name */
  const storage = (name) => {
    try {
      return window[name];
    } catch {
      // The visitor has turned storage off. Only going on after a reload needs it.
      return undefined;
    }
  };

  if (!customElements.get("mdoc-verify")) customElements.define("mdoc-verify", MdocVerify);
}
