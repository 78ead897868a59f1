// The page's addresses. They stand after the "#", so each can be shared and needs nothing of the server.

import { useEffect, useState } from "preact/hooks";
import { type Query, queryText } from "./api";

export interface Route {
  view: string;
  port: string;
  query: URLSearchParams;
}

export function href(view: string, port = "", query: Query = {}): string {
  return `#/${view}${port && `/${encodeURIComponent(port)}`}${queryText(query)}`;
}

/** Changes the address, and adds nothing to the history. */
export function replaceRoute(to: string): void {
  history.replaceState(null, "", to);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function currentRoute(): Route {
  const [path = "", ...query] = location.hash.slice(1).split("?");
  const [, view, port = ""] = path.split("/");
  return {
    view: view || "ports",
    port: decoded(port),
    query: new URLSearchParams(query.join("?")),
  };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const follow = (): void => setRoute(currentRoute());
    follow();
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}
