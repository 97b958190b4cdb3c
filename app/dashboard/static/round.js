"use strict";
// The round's screen: one point open at a time, a check of each value, and what has become of each entry.

const RETRY = 5000; // Milliseconds.
const ALARM_STAYS = 30 * 60e3; // At the top of the screen.
const TIME_TO_KEEP = 10e3; // For the browser to keep the page.
const STATES = { waiting: "Waiting", sent: "Sent", refused: "Not accepted" };
const points = [...document.querySelectorAll("#points > [data-asset]")];
let isPersistent = false;
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
// A point that is read by waveform has nothing to type, and is passed over unless it is to be inspected.
const awaitsAnEntry = (point) => !lastEntry(point) && point.querySelector("[data-sign], [type=radio], form [data-inspect]");
const entriesOf = (point, entries = outbox.all()) => entries.filter((each) => each.fields.id === point.dataset.asset);
const lastEntry = (point, entries) => entriesOf(point, entries).filter((each) => !each.isTakenBack).pop();
const timeOf = (entry) => new Date(entry.fields.at).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit" });
const button = (textContent, onclick) => element("button", { type: "button", textContent, onclick });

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
  const read = checks.map((each) => each.shown).join(", ") || fields.value;
  const found = fields.finding && form.elements.finding.selectedOptions[0].text;
  return {
    fields,
    state: "waiting",
    isRead: Boolean(isRead),
    shown: [read, fields.running && "Standing", found, fields.note.trim() && `“${fields.note.trim()}”`].filter(Boolean).join(" · "),
    question: far.map((each) => each.question).join(" "),
    alarm: running.map((each) => each.alarm).filter(Boolean).join(" "),
  };
}

function say(form, words, buttonText = form.dataset.corrects ? "Save the correction" : "Save and next") {
  Object.assign(form.querySelector(".error"), { textContent: words, hidden: !words });
  form.querySelector(".primary").textContent = buttonText;
}

function save(point, form) {
  const stored = form.dataset.corrects && outbox.stored(form.dataset.corrects);
  if (stored && stored.fields.revision !== form.opened.fields.revision) {
    fill(form, stored, (input) => isAsIn(input, form.opened));
    return say(form, "This entry has been corrected in another tab, and the form now shows that too. Check it, and save again.");
  }
  const entry = entryFrom(form);
  if (entry.mistake) return say(form, entry.mistake), entry.input?.focus();
  if (entry.question && form.querySelector(".error").textContent !== entry.question) {
    return say(form, entry.question, "It is right: save");
  }
  keep(point, form, entry);
}

// The time of the last reading that the person has seen: on the page, or among their own entries.
function lastRead(point, form) {
  const own = entriesOf(point).filter((each) => each.isRead).map((each) => each.fields.at);
  return [form.elements.last_read.value, ...own].filter(Boolean).sort((a, b) => Date.parse(a) - Date.parse(b)).pop() ?? "";
}

function keep(point, form, entry) {
  const old = form.dataset.corrects && outbox.stored(form.dataset.corrects);
  const { at, entry: name = "", revision = 0, life, last_read = "" } = old ? old.fields : { ...entry.fields, ...outbox.begin(point.dataset.asset), last_read: lastRead(point, form) };
  // A sensor that the page has lost since is not the person's to have cleared.
  const isUnasked = ([field]) => field.startsWith("values/") && !form.elements[field] && !entry.isTakenBack;
  const unasked = Object.fromEntries(Object.entries(old?.fields ?? {}).filter(isUnasked));
  try {
    outbox.put({ ...entry, fields: { ...unasked, ...entry.fields, at, entry: name, revision: revision + (old ? 1 : 0), life, last_read } });
  } catch {
    return say(form, "This browser cannot keep the entry, as its storage is full or turned off. Write the value down.");
  }
  reset(form);
  const after = points.indexOf(point) + 1;
  show();
  openPoint(entry.isTakenBack ? point : [...points.slice(after), ...points.slice(0, after)].find(awaitsAnEntry));
  outbox.send(show);
}

function reset(form) {
  delete form.dataset.corrects;
  form.querySelector(".correcting").hidden = true;
  form.reset();
  say(form, "");
}

const isTick = (input) => ["radio", "checkbox"].includes(input.type);
const isAsIn = (input, { fields }) => (isTick(input) ? input.checked === (input.value === fields[input.name]) : input.value === (fields[input.name] ?? ""));

function fill(form, entry, isToBeFilled = () => true) {
  for (const input of [...form.querySelectorAll("input:not([type=hidden]), select")].filter(isToBeFilled)) {
    if (isTick(input)) input.checked = input.value === entry.fields[input.name];
    else input.value = entry.fields[input.name] ?? "";
  }
  form.opened = entry;
  form.querySelector("details").open ||= Boolean(entry.fields.finding || entry.fields.note || entry.fields.running);
  form.querySelector(".correcting b").textContent = `Correcting the entry of ${timeOf(entry)}: ${entry.shown}.`;
}

// The form is filled in with the whole entry, so what the person leaves alone stays as it was.
function correct(point, key) {
  const form = point.querySelector("form");
  fill(form, outbox.stored(key));
  form.dataset.corrects = key;
  form.querySelector(".correcting").hidden = false;
  say(form, "");
  show();
  openPoint(point);
}

function takeBack(point, form) {
  const old = outbox.stored(form.dataset.corrects);
  if (!old || !confirm(`Take back ${old.shown}? It will no longer count.`)) return;
  keep(point, form, { fields: { id: point.dataset.asset }, state: "waiting", shown: `taking back ${old.shown}`, isTakenBack: true });
}

function openPoint(point) {
  for (const each of points) each.firstElementChild.open = each === point;
  point?.querySelector("[inputmode=decimal]")?.focus({ preventScroll: true });
  if (point) point.style.scrollMarginTop = `${document.querySelector(".progress").offsetHeight + 4}px`;
  point?.scrollIntoView({ block: "start" });
}

const inWords = (entry) => [`${STATES[entry.state]}: ${entry.shown}.`, entry.alarm || entry.advice, entry.refusal];

// Buttons that are drawn again lose the keyboard's place.
function redraw(list, items) {
  if (list.textContent !== items.map((item) => item.textContent).join("")) list.replaceChildren(...items);
}

function showEntries(point, entries) {
  const own = entriesOf(point, entries).filter((entry) => !entry.isTakenBack || entry.state !== "sent");
  const latest = own[own.length - 1];
  const state = Object.keys(STATES).reverse().find((name) => name !== "sent" && own.some((entry) => entry.state === name));
  point.className = latest ? `${state ?? "sent"}${latest.alarm || latest.advice ? " alarm" : ""}` : "";
  const words = (entry) => (entry === latest ? inWords(entry) : inWords({ ...entry, alarm: "", advice: "" }));
  point.querySelector(".state").textContent = own.flatMap(words).filter(Boolean).join(" ");
  const items = own.filter((entry) => !entry.isTakenBack).map((entry) => {
    const item = element("li", { textContent: `${timeOf(entry)}: ${entry.shown} ` });
    item.append(button("Correct", () => correct(point, outbox.keyOf(entry))));
    return item;
  });
  const list = point.querySelector(".entries");
  if (!list) return;
  redraw(list.querySelector("ul"), items);
  list.hidden = !items.length || Boolean(point.querySelector("form").dataset.corrects);
}

function showOthers(entries) {
  const shownAbove = points.flatMap((point) => entriesOf(point, entries));
  const others = entries.filter((entry) => entry.state !== "sent" && (entry.refusal || !shownAbove.includes(entry)));
  const items = others.map((entry) => {
    const taken = new Date(entry.fields.at).toLocaleString();
    const item = element("li", { textContent: [`${entry.fields.id}, ${taken}.`, ...inWords(entry), !entry.fields.entry && entry.fields.note].filter(Boolean).join(" ") });
    const act = (text, action) => item.append(" ", button(text, () => (action(), outbox.send(show))));
    if (entry.state === "refused") {
      act("Try again", () => outbox.put({ ...entry, state: "waiting", refusal: undefined }));
      act("Discard", () => confirm("Discard this entry? It has not been stored.") && outbox.discard(entry));
    }
    return item;
  });
  redraw(document.querySelector("#others ul"), items);
  document.getElementById("others").hidden = !items.length;
}

function showProgress(entries) {
  const count = (state) => entries.filter((entry) => entry.state === state).length;
  const done = points.filter((point) => lastEntry(point, entries)).length;
  const why = { signal: " for a signal", server: " for the server", refused: ": you may not enter readings", "sign-in": ": sign in again" };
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
  for (const point of points) showEntries(point, entries);
  document.getElementById("not-persistent").hidden = isPersistent || !(outbox.obstacle() && entries.some((each) => each.state === "waiting"));
  // The latest stays at the top of the screen, as its point has closed by then.
  const isOfThisPage = (entry) => !document.querySelector(".round.one") || points[0].dataset.asset === entry.fields.id;
  const newest = new Map(entries.map((entry) => [entry.fields.id, entry]));
  const stands = (entry) => (entry.alarm || entry.advice) && (newest.get(entry.fields.id) === entry || newest.get(entry.fields.id).state !== "sent");
  const latest = entries.filter((entry) => stands(entry) && isOfThisPage(entry)).pop();
  const isRecent = latest && outbox.now() - Date.parse(latest.fields.at) < ALARM_STAYS;
  const alarm = isRecent ? `${latest.fields.id}: ${latest.alarm ? `In alarm. ${latest.alarm}` : latest.advice}` : "";
  if (document.getElementById("alarms").textContent !== alarm) document.getElementById("alarms").textContent = alarm;
  showProgress(entries);
  showOthers(entries);
}

// So that the page opens again with no signal. Browsers allow that only over https, or on the machine itself.
async function keepThePage() {
  const page = await outbox.ask(location.href, { headers: { Accept: "text/html" } });
  const name = `remnant-round ${outbox.address}`;
  const isTheRound = location.origin + location.pathname === outbox.address;
  const cache = await caches.open(name);
  await cache.put(isTheRound ? outbox.address : location.href, page);
  for (const old of isTheRound ? await cache.keys() : []) if (old.url.startsWith(`${outbox.address}/`)) cache.delete(old);
  await cache.addAll([...document.querySelectorAll("script[src], link[href]")].map((each) => each.src || each.href));
  await navigator.serviceWorker.register(new URL("static/round-worker.js", outbox.address), { scope: outbox.address });
  await navigator.serviceWorker.ready;
  document.querySelector(".round").dataset.kept = "yes";
  document.getElementById("no-reload").hidden = true;
}

// A browser may refuse the worker aloud, or never answer. With no signal, a worker that is there has opened this page.
function keepThePageOrWarn() {
  const isKept = () => document.querySelector(".round").dataset.kept || (navigator.serviceWorker?.controller && !navigator.onLine);
  const warn = () => (document.getElementById("no-reload").hidden = Boolean(isKept()));
  setTimeout(warn, TIME_TO_KEEP);
  keepThePage().catch(warn);
}

for (const point of points) {
  const form = point.querySelector("form");
  form?.addEventListener("submit", (event) => {
    event.preventDefault();
    event.stopPropagation();
    save(point, form);
  });
  form?.querySelector("[data-cancels]").addEventListener("click", () => (reset(form), show()));
  form?.querySelector("[data-takes-back]").addEventListener("click", () => takeBack(point, form));
  form?.addEventListener("input", () => say(form, ""));
  form?.addEventListener("keydown", (event) => {
    const numbers = [...form.querySelectorAll("[inputmode=decimal]")];
    const next = numbers.includes(event.target) && numbers[numbers.indexOf(event.target) + 1];
    if (event.key === "Enter" && next) event.preventDefault(), next.focus();
  });
  point.querySelector("summary").addEventListener("click", (event) => {
    if (!point.firstElementChild.open) event.preventDefault(), openPoint(point);
  });
}
// Many keypads for numbers have no minus.
for (const turner of document.querySelectorAll("[data-turns-sign]")) {
  const input = turner.previousElementSibling;
  turner.addEventListener("click", () => {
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
if (first?.querySelector("form")) openPoint(first);
show();
outbox.send(show);
setInterval(() => outbox.send(show), RETRY);
addEventListener("online", () => (outbox.send(show), keepThePageOrWarn()));
addEventListener("storage", show);
keepThePageOrWarn();
// Without it, a browser may clear the entries when the phone runs short of space.
navigator.storage?.persist?.().then((isGranted) => (isPersistent = isGranted), () => {});
