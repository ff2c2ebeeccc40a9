import { createClient } from "edge-bff/client";

const auth = createClient();

function onClick(id, action) {
  document.getElementById(id).addEventListener("click", async () => {
    document.getElementById("result").textContent = await action().catch((error) => error.message);
  });
}

onClick("greet", async () => (await auth.fetch("/greetings", { method: "POST" })).text());
onClick("call", async () => (await auth.fetch("/api/whoami")).text());
onClick("sign-out", auth.logout);
