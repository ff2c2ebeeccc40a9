// How a user signs in at the provider: a password, and a one-time code for the higher level.
import { text } from "node:stream/consumers";
import { errors, interactionPolicy } from "oidc-provider";
import { loginPage, messagePage } from "./pages.js";

/** Every username has this password and code. */
export const LOGIN = { username: "alice", password: "demo", code: "123456" };
export const ACR = { password: "password", stepUp: "mfa" };

const wantsStepUp = (params) => params.acr_values?.split(" ")[0] === ACR.stepUp;

export function loginPolicy() {
  const policy = interactionPolicy.base();
  const needsStepUp = ({ oidc }) => wantsStepUp(oidc.params) && oidc.acr !== ACR.stepUp;
  policy.get("login").checks.add(new interactionPolicy.Check("step_up", "a one-time code is required", needsStepUp));
  return policy;
}

/** The app is the provider's own, so whatever it asks for is granted without a consent page. */
export async function grantEverything({ oidc }) {
  const { clientId } = oidc.client;
  const grantId = oidc.session.grantIdFor(clientId);
  const grant =
    (grantId && (await oidc.provider.Grant.find(grantId))) ||
    new oidc.provider.Grant({ clientId, accountId: oidc.session.accountId });
  grant.addOIDCScope([...oidc.requestParamOIDCScopes].join(" "));
  for (const [resource, { scopes }] of Object.entries(oidc.resourceServers)) {
    grant.addResourceScope(resource, [...oidc.requestParamScopes.intersection(scopes)].join(" "));
  }
  await grant.save();
  return grant;
}

/** Koa middleware that serves the login page. */
export function loginRoute(provider) {
  return async (ctx, next) => {
    if (!ctx.path.startsWith("/interaction/")) return next();
    try {
      const result = await interact(ctx, await provider.interactionDetails(ctx.req, ctx.res));
      if (!result) return;
      ctx.status = 303;
      ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result));
    } catch (error) {
      if (!(error instanceof errors.SessionNotFound)) throw error;
      ctx.status = 400;
      ctx.body = messagePage("This sign-in is over", "Go back to the app and start again.");
    }
  };
}

/** Returns the interaction's result, or shows the form. */
async function interact(ctx, { prompt, params, session }) {
  if (prompt.name === "consent") return { consent: {} };

  const needsCode = wantsStepUp(params);
  const view = { login: LOGIN, needsCode, username: session?.accountId ?? params.login_hint };
  if (ctx.method === "POST") {
    const { username, password, code, cancel } = Object.fromEntries(new URLSearchParams(await text(ctx.req)));
    if (cancel) return { error: "access_denied", error_description: "The user cancelled." };
    if (username && password === LOGIN.password && (!needsCode || code === LOGIN.code)) {
      return { login: { accountId: username, acr: needsCode ? ACR.stepUp : ACR.password } };
    }
    Object.assign(view, { username, problem: "Those details are not right." });
  }
  ctx.body = loginPage(view);
}
