"use strict";
// The round's screen: one point open at a time, a check of each value, and what has become of each entry.

const RETRY = 5000; // Milliseconds.
const CORRECTS_WITHIN = 30 * 60e3; // A point that is entered again so soon was mistyped. Later, it is a new reading.
const STATES = { waiting: "Waiting", sent: "Sent", refused: "Not accepted" };
const points = [...document.querySelectorAll("#points > [data-asset]")];
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
// A point that is read by waveform has nothing to type, and is passed over unless it is to be inspected.
const awaitsAnEntry = (point) => !lastEntry(point) && point.querySelector("[data-sign], [type=radio], form [data-inspect]");
const lastEntry = (point, entries = outbox.all()) => entries.findLast((each) => each.fields.id === point.dataset.asset);

// A comma is a decimal sign here. Nobody groups thousands on a keypad, and the check below would ask.
function numberIn(input) {
  const text = input.value.trim().replace("−", "-").replace(",", ".");
  return /^[-+]?(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : NaN;
}

function check(input) {
  const value = numberIn(input);
  const { last, low, high, alarm, sign, unit = "", sensor } = input.dataset;
  const shown = [sensor, input.value.trim(), unit].filter(Boolean).join(" ");
  const isFar = value < Number(low) || value > Number(high);
  return {
    shown,
    question: isFar && `${shown} is far from the last, ${`${Number(Number(last).toPrecision(4))} ${unit}`.trim()}.`,
    isWorse: sign * (value - last) > 0,
    alarm: sign * (value - alarm) >= 0 && `${shown} is at or past ${alarm}.`,
  };
}

// Returns the entry, or the words that say why there is none yet.
function entryFrom(form) {
  const { form_token, form: name, ...fields } = Object.fromEntries(new FormData(form));
  const numbers = [...form.querySelectorAll("[inputmode=decimal]")];
  const typed = numbers.filter((input) => input.value.trim());
  const wrong = typed.find((input) => Number.isNaN(numberIn(input)));
  if (wrong) return { mistake: "That is not a number.", input: wrong };
  for (const input of typed) fields[input.name] = String(numberIn(input));
  const checks = typed.filter((input) => "sign" in input.dataset).map(check);
  const isRead = checks.length || fields.value || fields.running;
  const lacking = numbers.find((input) => "needed" in input.dataset && !input.value.trim());
  if (isRead && lacking) return { mistake: `${lacking.labels[0].textContent} is needed too.`, input: lacking };
  if (!isRead && !fields.finding && !fields.note.trim()) return { mistake: "Enter a value, a finding or a note." };
  const running = fields.running ? [] : checks;
  const far = running.filter((each) => each.question);
  // A reading that looks too good stays open to doubt, whoever has confirmed it.
  if (far.length && far.every((each) => each.isWorse)) fields.confirmed = "yes";
  return {
    fields,
    state: "waiting",
    shown: checks.map((each) => each.shown).join(", ") || fields.value || (fields.running ? "Standing" : fields.finding ? "A finding" : "A note"),
    question: far.map((each) => each.question).join(" "),
    alarm: running.map((each) => each.alarm).filter(Boolean).join(" "),
  };
}

function say(form, words, buttonText = "Save and next") {
  Object.assign(form.querySelector(".error"), { textContent: words, hidden: !words });
  form.querySelector(".primary").textContent = buttonText;
}

function save(point, form) {
  const entry = entryFrom(form);
  if (entry.mistake) return say(form, entry.mistake), entry.input?.focus();
  if (entry.question && form.querySelector(".error").textContent !== entry.question) {
    return say(form, entry.question, "It is right: save");
  }
  const before = lastEntry(point);
  const isCorrection = before && outbox.now() - Date.parse(before.fields.at) < CORRECTS_WITHIN;
  entry.fields.at = isCorrection ? before.fields.at : new Date(outbox.now()).toISOString().slice(0, 19) + "Z";
  if (isCorrection) entry.fields.corrects = "yes";
  try {
    outbox.put(entry);
  } catch {
    return say(form, "This browser cannot keep the entry, as its storage is full or turned off. Write the value down.");
  }
  say(form, "");
  form.reset();
  const after = points.indexOf(point) + 1;
  open([...points.slice(after), ...points.slice(0, after)].find(awaitsAnEntry));
  show();
  outbox.send(show);
}

function open(point) {
  for (const each of points) each.firstElementChild.open = each === point;
  point?.querySelector("[inputmode=decimal]")?.focus({ preventScroll: true });
  point?.scrollIntoView({ block: "start" });
}

const inWords = (entry) => [`${STATES[entry.state]}: ${entry.shown}.`, entry.alarm || entry.advice, entry.refusal];

function showOthers(entries) {
  const shownAbove = points.map((point) => lastEntry(point, entries));
  const others = entries.filter((entry) => entry.state !== "sent" && (entry.refusal || !shownAbove.includes(entry)));
  const items = others.map((entry) => {
    const taken = new Date(entry.fields.at).toLocaleString();
    const item = element("li", { textContent: [`${entry.fields.id}, ${taken}.`, ...inWords(entry), entry.fields.note].filter(Boolean).join(" ") });
    const act = (text, action) => item.append(" ", element("button", { textContent: text, onclick: () => (action(), outbox.send(show)) }));
    if (entry.state === "refused") {
      act("Try again", () => outbox.put({ ...entry, state: "waiting", refusal: undefined }));
      act("Discard", () => confirm("Discard this entry? It has not been stored.") && outbox.discard(entry));
    }
    return item;
  });
  const list = document.querySelector("#others ul");
  // Buttons that are drawn again lose the keyboard's place.
  if (list.textContent !== items.map((item) => item.textContent).join("")) list.replaceChildren(...items);
  document.getElementById("others").hidden = !items.length;
}

function showProgress(entries) {
  const count = (state) => entries.filter((entry) => entry.state === state).length;
  const done = points.filter((point) => lastEntry(point, entries)).length;
  const why = { signal: " for a signal", refused: ": you may not enter readings", "sign-in": ": sign in again" };
  const words = [
    `${done} of ${points.length} done`,
    count("waiting") ? `${count("waiting")} waiting${why[outbox.obstacle()] ?? ""}` : count("sent") && "all sent",
  ];
  if (count("refused")) words[1] = [count("waiting") && words[1], `${count("refused")} not accepted`].filter(Boolean).join(" · ");
  const progress = document.getElementById("progress");
  if (progress.textContent === words.filter(Boolean).join(" · ")) return;
  const isShutOut = count("waiting") && outbox.obstacle() === "sign-in";
  const text = words.filter(Boolean).join(" · ");
  progress.replaceChildren(isShutOut ? element("a", { href: outbox.address, textContent: text }) : text);
  progress.classList.toggle("unsent", Boolean(count("waiting") + count("refused")));
}

function show() {
  const entries = outbox.all();
  for (const point of points) {
    const entry = lastEntry(point, entries);
    point.className = !entry ? "" : entry.alarm || entry.advice ? `${entry.state} alarm` : entry.state;
    point.querySelector(".state").textContent = entry ? inWords(entry).filter(Boolean).join(" ") : "";
  }
  // The latest stays at the top of the screen, as its point has closed by then.
  const isOfThisPage = (entry) => !document.querySelector(".round.one") || points[0].dataset.asset === entry.fields.id;
  const latest = entries.findLast((entry) => (entry.alarm || entry.advice) && isOfThisPage(entry));
  const isRecent = latest && outbox.now() - Date.parse(latest.fields.at) < CORRECTS_WITHIN;
  const alarm = isRecent ? `${latest.fields.id}: ${latest.alarm ? `In alarm. ${latest.alarm}` : latest.advice}` : "";
  if (document.getElementById("alarms").textContent !== alarm) document.getElementById("alarms").textContent = alarm;
  showProgress(entries);
  showOthers(entries);
}

// So that the page opens again with no signal. Browsers allow that only over https, or on the machine itself.
async function keepThePage() {
  const page = await outbox.ask(location.href, { headers: { Accept: "text/html" } });
  if (!navigator.serviceWorker) return document.getElementById("no-reload")?.removeAttribute("hidden");
  const name = `remnant-round ${outbox.address}`;
  const isTheRound = location.origin + location.pathname === outbox.address;
  const cache = await caches.open(name);
  await cache.put(isTheRound ? outbox.address : location.href, page);
  for (const old of isTheRound ? await cache.keys() : []) if (old.url.startsWith(`${outbox.address}/`)) cache.delete(old);
  await cache.addAll([...document.querySelectorAll("script[src], link[href]")].map((each) => each.src || each.href));
  await navigator.serviceWorker.register(new URL("static/round-worker.js", outbox.address), { scope: outbox.address });
  await navigator.serviceWorker.ready;
  document.querySelector(".round").dataset.kept = "yes";
}

for (const point of points) {
  const form = point.querySelector("form");
  form?.addEventListener("submit", (event) => {
    event.preventDefault();
    event.stopPropagation();
    save(point, form);
  });
  form?.addEventListener("input", () => say(form, ""));
  form?.addEventListener("keydown", (event) => {
    const numbers = [...form.querySelectorAll("[inputmode=decimal]")];
    const next = numbers.includes(event.target) && numbers[numbers.indexOf(event.target) + 1];
    if (event.key === "Enter" && next) event.preventDefault(), next.focus();
  });
  point.querySelector("summary").addEventListener("click", (event) => {
    if (!point.firstElementChild.open) event.preventDefault(), open(point);
  });
}
// Many keypads for numbers have no minus.
for (const button of document.querySelectorAll("[data-turns-sign]")) {
  const input = button.previousElementSibling;
  button.addEventListener("click", () => {
    input.value = input.value.startsWith("-") ? input.value.slice(1) : `-${input.value}`;
    input.focus();
  });
}

// With no signal, a label opens the copy of the whole round.
const labelled = location.href.startsWith(`${outbox.address}/`) && decodeURIComponent(location.pathname.split("/").pop());
const first = points.find((point) => (labelled ? point.dataset.asset === labelled : awaitsAnEntry(point)));
if (labelled && !first) {
  const words = `${labelled} is not on the round that this device has kept, and there is no signal. Write the value down.`;
  document.getElementById("points").before(element("p", { className: "error", textContent: words }));
}
if (first?.querySelector("form")) open(first);
show();
outbox.send(show);
setInterval(() => outbox.send(show), RETRY);
addEventListener("online", () => outbox.send(show));
addEventListener("storage", show);
keepThePage().catch(() => {}); // With no signal, the copy that is there stays.
