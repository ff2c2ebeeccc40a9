import { createBff } from "edge-bff";

const bff = createBff();

export const { Session, SessionIndex } = bff;
export default { fetch: bff.fetch };
