"use strict";

const round = new URL("../round", document.currentScript.src).href;

function drawCharts() {
  for (const holder of document.querySelectorAll(".chart:not(.js-plotly-plot)")) {
    const { data, layout } = JSON.parse(holder.nextElementSibling.textContent);
    if (layout.height) holder.style.height = `${layout.height}px`;
    const style = {
      font: { family: getComputedStyle(holder).fontFamily, size: 12, color: "#1c2733" },
      margin: { l: 8, r: 12, t: 8, b: 8, ...layout.margin },
      legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", x: 0 },
      // On a phone, dragging must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    };
    Plotly.newPlot(holder, data, { ...layout, ...style }, { displayModeBar: false, responsive: true }).then(keepLabelsInside);
  }
}

// A label hangs to the left of its line, unless that would push it off the chart.
function keepLabelsInside(chart) {
  const left = chart.getBoundingClientRect().left;
  for (const label of chart.querySelectorAll(".annotation")) {
    if (label.getBoundingClientRect().left < left) {
      const name = `annotations[${label.dataset.index}]`;
      Plotly.relayout(chart, { [`${name}.xanchor`]: "left", [`${name}.xshift`]: 2 });
    }
  }
}

function prepare() {
  drawCharts();
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  document.querySelectorAll("input[data-browsers]").forEach((input) => (input.value = zone));
  document.querySelectorAll(".zone").forEach((label) => (label.textContent = zone));
}

// A region with data-refresh is fetched again after that many seconds, and keeps the keyboard's place.
async function refresh(id) {
  const old = document.getElementById(id);
  try {
    if (document.hidden) return schedule(old);
    const answer = await fetch(location.href);
    if (answer.redirected) return location.assign(answer.url);
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.getElementById(id);
    if (!answer.ok || !fresh) throw new Error(answer.statusText);
    // A job has ended, and that changes more than its own corner of the page.
    if (!fresh.dataset.refresh && !isTyping()) return location.reload();
    const focused = old.contains(document.activeElement) && document.activeElement.getAttribute("href");
    old.replaceWith(fresh);
    if (focused) [...fresh.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus();
    document.getElementById("offline").hidden = true;
    prepare();
    if (fresh.dataset.refresh) schedule(fresh);
  } catch {
    document.getElementById("offline").hidden = false;
    schedule(old);
  }
}

function isTyping() {
  return [...document.querySelectorAll("input[type=text]")].some((input) => input.value !== input.defaultValue);
}

function schedule(region) {
  setTimeout(() => refresh(region.id), 1000 * region.dataset.refresh);
}

document.addEventListener("submit", (event) => {
  const form = event.target;
  // A second click must not record a second replacement.
  if (form.dataset.sent || (form.dataset.confirm && !confirm(form.dataset.confirm))) return event.preventDefault();
  if (form.method === "post") form.dataset.sent = "yes";
  // The copy of the round shows the plant, so it must not outlast the sign-in. Entries that are waiting stay.
  if (form.getAttribute("action")?.endsWith("/sign-out")) window.caches?.delete(`remnant-round ${round}`);
});
// Some forms follow their drop-downs. Not for the keyboard, where every arrow key is a change.
let usedKeys = false;
addEventListener("pointerdown", () => (usedKeys = false));
addEventListener("keydown", () => (usedKeys = true));
document.addEventListener("change", ({ target }) => {
  if (!usedKeys && target.matches("[data-follows] select")) target.form.requestSubmit();
});
document.addEventListener("focusin", ({ target }) => target.matches("[data-selects]") && target.select());
document.addEventListener("click", ({ target }) => target.matches("[data-prints]") && print());
addEventListener("pageshow", () => document.querySelectorAll("form").forEach((form) => delete form.dataset.sent));

function showUnsentEntries() {
  const entries = Object.keys(localStorage).filter((key) => key.startsWith(`remnant-entry ${round} `));
  const isUnsent = entries.some((key) => JSON.parse(localStorage.getItem(key)).state !== "sent");
  document.getElementById("unsent")?.toggleAttribute("hidden", !isUnsent);
}

prepare();
const here = document.querySelector("header nav [aria-current]"); // On a phone, the menu scrolls sideways.
if (here) here.parentElement.scrollLeft = here.offsetLeft - innerWidth / 3;
document.querySelectorAll("[data-refresh]").forEach(schedule);
const mistake = document.querySelector("[aria-invalid], .error[tabindex]");
for (let fold = mistake?.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
mistake?.focus();
if (document.querySelector("[data-prints-at-once]")) print();
showUnsentEntries();
