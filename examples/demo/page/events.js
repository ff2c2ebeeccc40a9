import { api, auth } from "./auth.js";
import { byId, create, onUse, timeOf } from "./dom.js";

const RECONNECT_MS = 3000;

let source;

export function setUpEvents() {
  document.addEventListener("visibilitychange", connectEvents);
  onUse(byId("add-note"), async () => {
    const body = JSON.stringify({ text: byId("note").value });
    await api("/notes", { method: "POST", headers: { "Content-Type": "application/json" }, body });
    byId("add-note").reset();
  });
}

/** Hidden tabs let go of their stream: over HTTP/1.1 a browser has only six connections for all of them. */
export function connectEvents() {
  source?.close();
  showConnected(false);
  if (!auth.getState().user || document.hidden) return;

  source = new EventSource("/api/events");
  source.onopen = () => showConnected(true);
  source.onmessage = ({ data }) => byId("events").replaceChildren(...JSON.parse(data).map(row));
  source.onerror = () => {
    source.close();
    showConnected(false);
    // The Worker closes the stream when the session ends, so this is how the page hears of a remote sign-out.
    auth.check();
    setTimeout(connectEvents, RECONNECT_MS);
  };
}

function showConnected(isConnected) {
  byId("stream").textContent = isConnected ? "Connected" : "Connecting";
  byId("stream").classList.toggle("good", isConnected);
}

function row({ at, text }) {
  return create("li", {}, create("span", {}, text), create("small", {}, timeOf(at)));
}
