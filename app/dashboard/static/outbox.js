"use strict";
// A round's entries, kept on the device until the server has them. Each has its own key, so tabs cannot lose one
// another's. A correction is the whole entry again with a higher revision, and the server takes each revision once.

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

  // A new entry's own fields. No two of an asset share a second, or the later would take the earlier's place.
  function begin(assetId) {
    const times = all().filter((each) => each.fields.id === assetId).map((each) => Date.parse(each.fields.at));
    let time = Math.floor(now() / 1000) * 1000;
    while (times.includes(time)) time += 1000;
    const entry = crypto.getRandomValues(new Uint32Array(3)).join("-");
    return { at: new Date(time).toISOString().replace(".000", ""), entry, revision: 0 };
  }

  // Gives the answer with its whole body, as a weak signal can stall halfway through one.
  async function ask(url, options) {
    const patience = new AbortController(); // Safari before 16 has no AbortSignal.timeout.
    const timer = setTimeout(() => patience.abort(), PATIENCE);
    try {
      const answer = await fetch(url, { ...options, redirect: "manual", signal: patience.signal });
      const offset = Date.parse(answer.headers.get("Date")) - Date.now();
      if (!Number.isNaN(offset)) localStorage.setItem("remnant-clock", Math.abs(offset) > CLOCK_IS_WRONG ? offset : 0);
      if (answer.type === "opaqueredirect") throw new Error("sign-in");
      if (!answer.ok) throw new Error({ 401: "sign-in", 403: "refused" }[answer.status] ?? "server");
      await answer.clone().arrayBuffer();
      return answer;
    } finally {
      clearTimeout(timer);
    }
  }

  // A page that was kept on the device may carry the token of a browser session that has ended.
  async function freshToken() {
    const page = await (await ask(`${address}?days=0&tag=-`, { headers: { Accept: "text/html" } })).text();
    return new DOMParser().parseFromString(page, "text/html").getElementById("points").dataset.token;
  }

  async function sendOne(entry) {
    const body = new URLSearchParams({ ...entry.fields, form: "entry", form_token: token });
    const answer = await (await ask(address, { method: "POST", body, headers: { Accept: "application/json" } })).json();
    if (typeof answer.saved !== "boolean") throw new Error("signal"); // Something on the way has answered.
    if (localStorage.getItem(keyOf(entry)) !== JSON.stringify(entry)) return; // It was corrected meanwhile.
    put({ ...entry, state: answer.saved ? "sent" : "refused", refusal: answer.refusal, advice: answer.alarm });
  }

  async function send(changed) {
    if (isSending) return;
    isSending = true;
    // An entry that the server fails on holds up only the later ones of its own asset.
    const failed = new Set();
    const next = () => all().find((each) => each.state === "waiting" && !failed.has(each.fields.id));
    try {
      for (let entry; (entry = next()); changed()) {
        token ??= await freshToken();
        await sendOne(entry).catch((error) => (error.message === "server" ? failed.add(entry.fields.id) : Promise.reject(error)));
      }
      obstacle = failed.size ? "server" : "";
    } catch (error) {
      obstacle = ["sign-in", "refused", "server"].includes(error.message) ? error.message : "signal";
      token = null;
    } finally {
      isSending = false;
      changed();
    }
  }

  const stored = (key) => JSON.parse(localStorage.getItem(key));
  return { address, all, keyOf, stored, begin, put, discard, now, ask, send, obstacle: () => obstacle };
})();
