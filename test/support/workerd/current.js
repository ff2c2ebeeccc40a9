/** What the running test has deployed: `{ env, worker, watchObject }`. */
export const current = {};
