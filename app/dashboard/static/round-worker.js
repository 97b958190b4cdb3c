"use strict";
// Opens the round where there is no signal, from the copy that its page has kept.

const PATIENCE = 4000; // Milliseconds. A weak signal can hang for minutes without failing.

addEventListener("install", () => skipWaiting());
addEventListener("activate", (event) => event.waitUntil(clients.claim()));

async function freshOrKept(request) {
  const cache = await caches.open(`remnant-round ${registration.scope}`);
  const theRound = request.mode === "navigate" ? await cache.match(registration.scope) : undefined;
  const kept = (await cache.match(request.url)) ?? theRound;
  if (!kept) return fetch(request);
  const fresh = fetch(request).then((answer) => (answer.status < 500 ? answer : kept), () => kept);
  return Promise.race([fresh, new Promise((resolve) => setTimeout(resolve, PATIENCE, kept))]);
}

addEventListener("fetch", (event) => {
  // What the page's own script asks for must come from the server, or fail.
  if (event.request.method === "GET" && event.request.destination) event.respondWith(freshOrKept(event.request));
});
