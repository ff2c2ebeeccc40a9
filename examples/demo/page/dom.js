export const byId = (id) => document.getElementById(id);

export function create(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export const timeOf = (date) => new Date(date).toLocaleTimeString([], { timeStyle: "medium" });

/** Runs the action, and shows a failure in the card that holds the element. */
export async function attempt(element, action) {
  const problem = element.closest("section").querySelector("[role=alert]");
  problem.textContent = "";
  try {
    await action();
  } catch (error) {
    problem.textContent = error instanceof TypeError ? "The Worker cannot be reached. Try again." : error.message;
  }
}

/** One run at a time. A disabled button would lose the keyboard's focus, so it is only marked as such. */
export function onUse(element, action) {
  const button = element.querySelector("button") ?? element;
  element.addEventListener(button === element ? "click" : "submit", async (event) => {
    event.preventDefault();
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    await attempt(element, action);
    button.ariaDisabled = null;
  });
}
