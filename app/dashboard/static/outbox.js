"use strict";
// A round's entries, kept on the device until the server has them. Each has its own key, so tabs cannot lose one
// another's, and the time at which it was taken, by which the server knows one that comes twice.

const outbox = (() => {
  const address = new URL("../round", document.currentScript.src).href;
  const prefix = `remnant-entry ${address} `;
  const KEPT_ONCE_SENT = 12 * 3600e3; // Milliseconds: a shift, in which the point shows as done.
  const PATIENCE = 15e3;
  const CLOCK_IS_WRONG = 60e3;
  let token = null;
  let isSending = false;
  let obstacle = "";

  const keyOf = (entry) => `${prefix}${entry.fields.at} ${entry.fields.id}`;
  const put = (entry) => localStorage.setItem(keyOf(entry), JSON.stringify(entry));
  const discard = (entry) => localStorage.removeItem(keyOf(entry));
  // By the server's clock, as a phone's may be set wrong.
  const now = () => Date.now() + Number(localStorage.getItem("remnant-clock"));

  function all() {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(prefix));
    const entries = keys.sort().map((key) => JSON.parse(localStorage.getItem(key)));
    const isOld = (entry) => entry?.state === "sent" && now() - Date.parse(entry.fields.at) > KEPT_ONCE_SENT;
    entries.filter(isOld).forEach(discard);
    return entries.filter((entry) => entry && !isOld(entry));
  }

  async function ask(url, options) {
    const answer = await fetch(url, { ...options, redirect: "manual", signal: AbortSignal.timeout(PATIENCE) });
    const offset = Date.parse(answer.headers.get("Date")) - Date.now();
    if (!Number.isNaN(offset)) localStorage.setItem("remnant-clock", Math.abs(offset) > CLOCK_IS_WRONG ? offset : 0);
    const isShutOut = answer.type === "opaqueredirect" || answer.status === 401;
    if (!answer.ok) throw new Error(isShutOut ? "sign-in" : answer.status === 403 ? "refused" : "signal");
    return answer;
  }

  // A page that was kept on the device may carry the token of a browser session that has ended.
  async function freshToken() {
    const page = await (await ask(`${address}?days=0&tag=-`, { headers: { Accept: "text/html" } })).text();
    return new DOMParser().parseFromString(page, "text/html").getElementById("points").dataset.token;
  }

  async function sendOne(entry) {
    token ??= await freshToken();
    const body = new URLSearchParams({ ...entry.fields, form: "entry", form_token: token });
    const answer = await (await ask(address, { method: "POST", body, headers: { Accept: "application/json" } })).json();
    if (localStorage.getItem(keyOf(entry)) !== JSON.stringify(entry)) return; // It was corrected meanwhile.
    put({ ...entry, state: answer.saved ? "sent" : "refused", refusal: answer.refusal, advice: answer.alarm });
  }

  async function send(changed) {
    if (isSending) return;
    isSending = true;
    try {
      for (let entry; (entry = all().find((each) => each.state === "waiting")); changed()) await sendOne(entry);
      obstacle = "";
    } catch (error) {
      obstacle = ["sign-in", "refused"].includes(error.message) ? error.message : "signal";
      token = null;
    } finally {
      isSending = false;
      changed();
    }
  }

  return { address, all, put, discard, now, ask, send, obstacle: () => obstacle };
})();
