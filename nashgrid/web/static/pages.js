// Keeps a page live. Every page also works without this, as plain HTML and forms.
"use strict";

const SILENCE_MS = 25000;
const address = location.pathname;
const banner = document.getElementById("connection");
// By id, each live part as the server last sent it.
const sent = new Map();
let stream = null, watchdog = 0, previewTimer = 0, deadline = null, isSending = false;

const parse = (html) => new DOMParser().parseFromString(html, "text/html");
const version = (part) => part.dataset.key ?? part.innerHTML;

// A part with data-key holds what someone is typing or reading, so only a new key replaces it,
// or the answer to their own form.
function show(page, isAnswer) {
  const focused = document.activeElement?.id;
  for (const fresh of page.querySelectorAll("[data-live]")) {
    const part = document.getElementById(fresh.id);
    const isForced = isAnswer && "key" in fresh.dataset;
    if (!part || (sent.get(fresh.id) === version(fresh) && !isForced)) continue;
    if (fresh.id === "offer" && !isAnswer) document.getElementById("alert").replaceChildren();
    sent.set(fresh.id, version(fresh));
    const folds = [...part.querySelectorAll("details[id]")].map((fold) => [fold.id, fold.open]);
    part.replaceChildren(...fresh.childNodes);
    for (const [id, isOpen] of folds) {
      const fold = document.getElementById(id);
      if (fold) fold.open = isOpen || Boolean(fold.querySelector("[aria-invalid]"));
    }
    if (fresh.id === "clock") readClock();
  }
  if (focused && document.activeElement?.id !== focused) {
    document.getElementById(focused)?.focus({ preventScroll: true });
  }
  if ("final" in page.body.dataset) {
    document.body.dataset.final = "";
    hangUp();
  }
}

function readClock() {
  const timer = document.querySelector("#clock .running");
  deadline = timer && performance.now() + 1000 * Number(timer.dataset.left);
}

function tick() {
  const timer = document.querySelector("#clock .running");
  if (!timer || deadline === null) return;
  const left = Math.max(Math.ceil((deadline - performance.now()) / 1000), 0);
  timer.textContent = `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
  timer.classList.toggle("short", left <= 10);
}

function say(text) {
  if (banner.textContent !== text) banner.textContent = text;
}

function hangUp() {
  clearTimeout(watchdog);
  stream?.close();
  stream = null;
}

// A hidden tab gives up its stream, since a browser allows only six to one server.
function listen() {
  hangUp();
  if (document.hidden || "final" in document.body.dataset) return;
  const heard = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, SILENCE_MS);
  };
  heard();
  stream = new EventSource(`${address}?live`);
  stream.addEventListener("heartbeat", heard);
  stream.onerror = lost;
  stream.onmessage = (event) => {
    heard();
    say("");
    show(parse(JSON.parse(event.data)), false);
  };
}

async function lost() {
  hangUp();
  say("Disconnected. Trying again… Accepted offers are safe.");
  const answer = await fetch(address, { method: "HEAD", signal: AbortSignal.timeout(5000) }).catch(() => null);
  if (answer?.status === 404) location.reload();
  else if (!stream) watchdog = setTimeout(listen, 1000);
}

async function post(form, action) {
  const body = new URLSearchParams(new FormData(form));
  body.set("action", action);
  const answer = await fetch(address, { method: "POST", body, signal: AbortSignal.timeout(15000) });
  return [answer, parse(await answer.text())];
}

function warn(text) {
  const note = Object.assign(document.createElement("p"), { className: "alert", textContent: text });
  note.setAttribute("role", "alert");
  document.getElementById("alert").replaceChildren(note);
}

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (isSending) return;
  isSending = true;
  clearTimeout(previewTimer);
  const button = event.submitter, isOffer = "preview" in event.target.dataset;
  try {
    const [answer, page] = await post(event.target, button?.value ?? "submit");
    if (answer.status === 404) return location.reload();
    if (page.getElementById("alert")) show(page, true);
    else warn(page.querySelector("main")?.textContent ?? "The server failed. Nothing was changed.");
    // The stream may have been ahead of this answer, so it starts again from the newest page.
    listen();
  } catch {
    warn("No answer came from the server, so that may not have been taken. Try again.");
  } finally {
    isSending = false;
  }
  const next = document.querySelector("[aria-invalid]") ?? document.querySelector("#alert:has(p)")
    ?? document.getElementById(button?.dataset.focus);
  if (next) next.focus();
  else if (isOffer) document.getElementById("status").scrollIntoView({ block: "nearest" });
});

// A round can clear between the two halves of a double click, and the second would close the next.
document.addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("#close, #final")) event.preventDefault();
});

// The server draws the picture, so that it shows just what the offer would be.
document.addEventListener("input", (event) => {
  const form = event.target.closest("form[data-preview]");
  if (!form) return;
  clearTimeout(previewTimer);
  previewTimer = setTimeout(async () => {
    const [answer, page] = await post(form, "preview").catch(() => []);
    if (!answer?.ok || !form.isConnected) return;
    for (const picture of page.querySelectorAll("[data-picture]")) {
      document.getElementById(picture.id)?.replaceChildren(...picture.childNodes);
    }
  }, 300);
});

for (const part of document.querySelectorAll("[data-live]")) sent.set(part.id, version(part));
document.addEventListener("visibilitychange", listen);
window.addEventListener("offline", lost);
readClock();
setInterval(tick, 200);
listen();
