import { createClient } from "edge-bff/client";
import { useSyncExternalStore } from "react";

export const auth = createClient();

export const useAuth = () => useSyncExternalStore(auth.subscribe, auth.getState, auth.getServerState);
