// Starts the page: a login, and then the view that the address names.

import "@xterm/xterm/css/xterm.css";
import "./styles/base.css";
import "./styles/controls.css";
import "./styles/rack.css";
import "./styles/console.css";
import "./styles/logs.css";

import { render, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { call, Failure, LOGGED_OUT, type Login, reasonOf } from "./api";
import { ConsoleView } from "./console/view";
import { Header } from "./header";
import { LoginForm } from "./login";
import { LogView } from "./logs/log";
import { SearchView } from "./logs/search";
import { RackView } from "./rack/view";
import { href, type Route, useRoute } from "./route";
import { Loading, Placeholder } from "./ui/placeholder";
import { applyTheme } from "./ui/theme";
import { Toasts } from "./ui/toasts";

function View({ route }: { route: Route }): VNode {
  const { view, port, query } = route;
  if (view === "ports" && port) return <ConsoleView key={port} port={port} />;
  if (view === "ports" || view === "wall") return <RackView view={view} query={query} />;
  if (view === "search") return <SearchView key={query.toString()} query={query} />;
  if (view === "log" && port) return <LogView key={port} port={port} at={query.get("at")} />;
  return (
    <Placeholder title="There is no such page">
      <a href={href("ports")}>Show all ports</a>
    </Placeholder>
  );
}

function App(): VNode {
  const route = useRoute();
  const [login, setLogin] = useState<Login | null>();
  const [fault, setFault] = useState("");
  const askWhoThisIs = (): void => {
    setFault("");
    call<Login>("GET", "session").then(setLogin, (error: unknown) => {
      if (error instanceof Failure && error.status === 401) setLogin(null);
      else setFault(reasonOf(error));
    });
  };
  useEffect(() => {
    addEventListener(LOGGED_OUT, () => setLogin(null));
    askWhoThisIs();
  }, []);
  useEffect(() => {
    document.title = `${route.port || route.view} · rackline`;
  }, [route]);

  if (fault) {
    return (
      <Placeholder title="Cannot reach rackline" detail={fault} isFault>
        <button onClick={askWhoThisIs}>Try again</button>
      </Placeholder>
    );
  }
  if (login === undefined) return <Loading />;
  if (login === null) {
    return <LoginForm onLogin={setLogin} isLinkSpent={route.query.get("link") === "spent"} />;
  }
  return (
    <>
      <Header login={login} route={route} />
      <main>
        <View route={route} />
      </main>
      <Toasts />
    </>
  );
}

applyTheme();
render(<App />, document.body.appendChild(document.createElement("div")));
