const element = (id) => document.getElementById(id);

/** The answer of /auth/me, while signed in. */
let me;

function showSession(session) {
  me = session;
  element("signed-in").hidden = !me;
  element("signed-out").hidden = Boolean(me);
  element("name").textContent = me?.user.name ?? me?.user.sub ?? "";
  showJson("user", me?.user);
}

function showJson(id, value) {
  element(id).textContent = JSON.stringify(value, null, 2);
}

function showNotes({ notes }) {
  element("notes").replaceChildren(
    ...notes.map((textContent) => Object.assign(document.createElement("li"), { textContent })),
  );
}

/** Same-origin fetch sends the session cookie by itself; all the page adds is the CSRF token. */
async function call(path, { method = "GET", json } = {}) {
  const headers = { ...(me && { "X-XSRF-TOKEN": me.csrfToken }), ...(json && { "Content-Type": "application/json" }) };
  const response = await fetch(path, { method, headers, body: json && JSON.stringify(json) });
  if (response.ok) return response.json();

  const stepUp = response.headers.get("WWW-Authenticate")?.match(/acr_values="([^"]+)"/);
  if (stepUp) {
    location.assign(`/auth/login?${new URLSearchParams({ acr_values: stepUp[1], return_to: "/#vault" })}`);
  } else if (response.status === 401 && response.headers.has("BFF-Error")) {
    showSession(undefined);
  } else {
    throw new Error(`${method} ${path} answered ${response.status} ${response.headers.get("BFF-Error") ?? ""}`);
  }
}

async function reportingProblems(action) {
  element("problem").textContent = "";
  try {
    await action();
  } catch (error) {
    element("problem").textContent = error.message;
  }
}

function on(id, type, action) {
  element(id).addEventListener(type, (event) => {
    event.preventDefault();
    reportingProblems(action);
  });
}

async function openVault() {
  showJson("vault-result", await call("/api/vault"));
}

on("open-vault", "click", openVault);

on("call", "click", async () => showJson("call-result", await call("/api/whoami")));

on("add-note", "submit", async () => {
  const saved = await call("/api/notes", { method: "POST", json: { text: element("note").value } });
  if (!saved) return;
  showNotes(saved);
  element("add-note").reset();
});

on("sign-out", "click", async () => {
  const { logoutUrl } = await call("/auth/logout", { method: "POST" });
  location.assign(logoutUrl);
});

reportingProblems(async () => {
  showSession(await call("/auth/me"));
  if (!me) return;
  showNotes((await call("/api/notes")) ?? { notes: [] });
  if (location.hash === "#vault") {
    history.replaceState(null, "", "/");
    await openVault();
    element("vault-result").scrollIntoView();
  }
});
