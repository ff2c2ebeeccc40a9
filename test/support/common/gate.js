// These poll, because in workerd a promise cannot be safely awaited by a request other than the one that made it.

export async function until(condition, what = condition) {
  for (let tries = 0; tries < 6000; tries++) {
    if (await condition()) return;
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
  throw new Error(`Gave up waiting for ${what}`);
}

/** Code under test waits at `pass()`. The test awaits `reached()`, does something meanwhile, and calls `open()`. */
export function createGate() {
  let arrivals = 0;
  let isOpen = false;
  return {
    async pass() {
      arrivals += 1;
      await until(() => isOpen, "the gate to be opened");
    },
    reached: (count = 1) => until(() => arrivals >= count, `${count} to reach the gate`),
    open() {
      isOpen = true;
    },
  };
}
