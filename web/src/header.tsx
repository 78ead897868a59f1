// The bar at the top: the views, the theme and the user.

import type { VNode } from "preact";
import { call, LOGGED_OUT, type Login, reasonOf } from "./api";
import { href, type Route } from "./route";
import { Icon } from "./ui/icon";
import { Menu } from "./ui/menu";
import { switchTheme } from "./ui/theme";
import { toast } from "./ui/toasts";

function logOut(): void {
  call("DELETE", "session").then(
    () => dispatchEvent(new Event(LOGGED_OUT)),
    (error: unknown) => toast(`You are still logged in: ${reasonOf(error)}`, true),
  );
}

export function Header({ login, route }: { login: Login; route: Route }): VNode {
  const isRack = route.view === "wall" || (route.view === "ports" && !route.port);
  const filter = isRack ? Object.fromEntries(route.query) : {};
  const tab = (view: string, label: string, query = {}): VNode => (
    <a href={href(view, "", query)} aria-current={route.view === view ? "page" : undefined}>
      {label}
    </a>
  );
  return (
    <header class="top">
      <a class="brand" href={href("ports")} aria-label="rackline">
        <img src="icon.svg" alt="" />
        <span class="wide">rackline</span>
      </a>
      <nav>
        {tab("ports", "Ports", filter)}
        {tab("wall", "Wall", filter)}
        {tab("search", "Search")}
      </nav>
      <button class="quiet" aria-label="Switch between light and dark" onClick={switchTheme}>
        <Icon name="theme" />
      </button>
      <Menu label={login.user} icon="user" isQuiet>
        <p>
          {login.user}, on rackline {login.version}
        </p>
        {login.can_log_out && <button onClick={logOut}>Log out</button>}
      </Menu>
    </header>
  );
}
