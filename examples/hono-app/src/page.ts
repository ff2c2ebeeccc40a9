import type { Context } from "hono";
import { html } from "hono/html";

const POLICY = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'";

export function page(c: Context, title: string, content: ReturnType<typeof html>): Response | Promise<Response> {
  c.header("Content-Security-Policy", POLICY);
  return c.html(html`<!doctype html>
    <html lang="en">
      <meta charset="utf-8">
      <meta name="viewport" content="width=device-width, initial-scale=1">
      <title>${title}</title>
      <link rel="icon" href="data:,">
      <link rel="stylesheet" href="/style.css">
      <nav><a href="/">Home</a> <a href="/account">Account</a> <a href="/staff">Staff</a></nav>
      <main><h1>${title}</h1>${content}</main>
    </html>`);
}
