// Each takes one mechanism out of src/session/, and names the promise that must then break. An edit is
// [file, text, replacement]; when the source changes, change the text to match.
const NO_QUEUE = ["refresher.ts", "this.#inTurn(() => this.#renewIfDue(request))", "this.#renewIfDue(request)"];

export const MUTATIONS = [
  { promise: "P2", without: "the single flight", edits: [NO_QUEUE, ["refresher.ts", "if (!renewal) {", "{"]] },
  { promise: "P2", without: "turns between renewals of different tokens", edits: [NO_QUEUE] },
  {
    promise: "P2",
    without: "storing the refresh token before checking the rest",
    edits: [
      ["refresher.ts", "grant: renewed, isRefreshUnanswered", "isRefreshUnanswered"],
      [
        "refresher.ts",
        "...withTokens(current, { access:",
        "...withTokens({ ...current, grant: { ...current.grant, refreshToken: renewal.refreshToken ?? current.grant.refreshToken } }, { access:",
      ],
    ],
  },
  {
    promise: "P3",
    without: "telling an outage from a refusal",
    edits: [
      ["refresher.ts", "if (!(error instanceof GrantRefused)) return", "if (!(error instanceof BffError)) return"],
    ],
  },
  {
    promise: "P3",
    without: "telling a record that will not open from none",
    edits: [["vault.ts", "if (envelope && value === undefined)", "if (false)"]],
  },
  {
    promise: "P4",
    without: "the re-read after waiting for the provider",
    edits: [["refresher.ts", "const renewed = {", "await this.#state.create(marked); const renewed = {"]],
  },
  {
    promise: "P4",
    without: "the re-read before answering a caller who waited",
    edits: [
      ["keeper.ts", "admitted && (await this.state.live())", "admitted && ((await this.state.live()) ?? admitted)"],
    ],
  },
  {
    promise: "P4",
    without: "the lease wait",
    edits: [["sessions.ts", "return sleep(this.#settings.leaseMs)", "return sleep(0)"]],
  },
  {
    promise: "P4",
    without: "counting a lease from when it was asked for",
    edits: [["sessions.ts", "askedAt + leaseMs", "Date.now() + leaseMs"]],
  },
  { promise: "P4", without: "closing streams", edits: [["state.ts", "host.closeStreams();", ""]] },
  {
    promise: "P5",
    without: "theft detection",
    edits: [["keeper.ts", 'await this.state.end("cookie_theft")', "false"]],
  },
  {
    promise: "P5",
    without: "retiring the old secret",
    edits: [["rules.ts", "secret === cookie.current || isInGrace ? cookie : undefined", "cookie"]],
  },
  {
    promise: "P5",
    without: "the grace period",
    edits: [["rules.ts", "now + settings.rotationGraceSeconds * SECOND", "now"]],
  },
  {
    promise: "P5",
    without: "confirming an offer again when the response is ready",
    edits: [
      [
        "sessions.ts",
        "offer: () => this.#offer(id, shown.secret, askedAt)",
        "offer: ((early) => () => early)(this.#offer(id, shown.secret, askedAt))",
      ],
    ],
  },
];
