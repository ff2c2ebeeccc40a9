// The provider's own pages. oidc-provider's defaults load fonts from the internet.
import { html, raw } from "hono/html";

const STYLE = `
  body { margin: 0; min-height: 100vh; display: grid; place-items: center; font: 1rem/1.5 system-ui, sans-serif;
    background: light-dark(#f3efe7, #1d1a16) }
  main { box-sizing: border-box; width: min(24rem, 100vw - 2rem); padding: 2rem; border-radius: .75rem;
    background: light-dark(#fff, #2a2621); box-shadow: 0 1px 8px #0002 }
  h1 { margin: .25rem 0 1rem; font-size: 1.5rem }
  label { display: block; margin-bottom: 1rem }
  input, button { box-sizing: border-box; padding: .5rem .9rem; border: 1px solid #888; border-radius: .4rem; font: inherit }
  input { width: 100% }
  button { background: none; cursor: pointer }
  button.main { border-color: #9a4a00; background: #9a4a00; color: #fff }
  small { color: light-dark(#5c564d, #b9b1a5) }
  [role=alert] { color: light-dark(#b3261e, #ffb4ab) }`;

function page(title, content) {
  return String(html`<!doctype html>
    <html lang="en">
      <meta charset="utf-8">
      <meta name="viewport" content="width=device-width, initial-scale=1">
      <meta name="color-scheme" content="light dark">
      <title>${title}</title>
      <link rel="icon" href="data:,">
      <style>${raw(STYLE)}</style>
      <main><small>Demo identity provider</small><h1>${title}</h1>${content}</main>
    </html>`);
}

export function loginPage({ username, needsCode, problem, login }) {
  return page(
    needsCode ? "Confirm it is you" : "Sign in",
    html`${problem && html`<p role="alert">${problem}</p>`}
      <form method="post" id="provider-login">
        <label>Username <input name="username" value="${username}" autocomplete="username" required autofocus></label>
        <label>Password <input name="password" type="password" autocomplete="current-password" required></label>
        ${needsCode && html`<label>One-time code <input name="code" inputmode="numeric" required></label>`}
        <button class="main">Sign in</button>
        <button name="cancel" value="yes" formnovalidate>Cancel</button>
      </form>
      <p><small>Use <b>${login.username}</b> with the password <b>${login.password}</b>${
        needsCode && html` and the code <b>${login.code}</b>`
      }.</small></p>`,
  );
}

/** `form` is oidc-provider's hidden form, which the buttons submit. */
export function logoutPage(form) {
  return page(
    "Sign out here too?",
    html`<p>If you stay signed in at the provider, your next sign-in will need no password.</p>
      ${raw(form)}
      <button class="main" form="op.logoutForm" name="logout" value="yes" autofocus>Sign out</button>
      <button form="op.logoutForm">Stay signed in</button>`,
  );
}

export function messagePage(title, message) {
  return page(title, html`<p>${message}</p>`);
}
