import "./shell.css";

import { type ReactNode, useRef } from "react";
import { Link, Navigate, Route, Routes, useLocation } from "react-router";

import { useAccess, useIsGuest } from "../api/access";
import { linkToken } from "../api/client";
import type { Access } from "../api/types";
import { BoardPage } from "../boards/BoardPage";
import { boardLink } from "../boards/link";
import { Empty } from "../ui/Empty";
import { Loaded } from "../ui/Loaded";
import { Page } from "../ui/Page";
import { CrashBoundary } from "./CrashBoundary";
import { PAGES } from "./pages";
import { SignIn } from "./SignIn";
import { TopBar } from "./TopBar";

export function App(): ReactNode {
  const access = useAccess();
  const { pathname } = useLocation();
  const main = useRef<HTMLElement>(null);
  if (!access.data) {
    return (
      <main className="entrance">
        <Loaded query={access}>{() => (linkToken === null ? <SignIn /> : <DeadLink />)}</Loaded>
      </main>
    );
  }
  return (
    <div className="shell">
      <button className="skip" onClick={() => main.current?.focus()}>
        Skip to the page
      </button>
      <TopBar access={access.data} />
      {/* The key starts each page at its top, and clear of another page's crash. */}
      <main ref={main} key={pathname} tabIndex={0}>
        <CrashBoundary>
          <Pages access={access.data} />
        </CrashBoundary>
      </main>
    </div>
  );
}

function Pages({ access }: { access: Access }): ReactNode {
  if (useIsGuest()) {
    // A link is left by a reload, with the user's own token. A board's token has nowhere else to go.
    const home = linkToken === null && access.board !== null && <Navigate replace to={boardLink(access.board)} />;
    return (
      <Routes>
        <Route path="/boards/:name" element={<BoardPage />} />
        <Route path="*" element={home} />
      </Routes>
    );
  }
  return (
    <Routes>
      {PAGES.map(({ path, Component, opensFor }) => (
        <Route key={path} path={path} element={opensFor?.(access) === false ? <ClosedPage /> : <Component />} />
      ))}
      <Route path="*" element={<NoSuchPage />} />
    </Routes>
  );
}

function DeadLink(): ReactNode {
  return (
    <Page title="This link does not work">
      <p className="muted">It was revoked, has expired, or was not copied whole. Ask its sender for a new one.</p>
    </Page>
  );
}

function ClosedPage(): ReactNode {
  return (
    <Page title="Not allowed">
      <Empty title="Your token does not open this page">
        <Link to="/boards">Go to the boards</Link>
      </Empty>
    </Page>
  );
}

function NoSuchPage(): ReactNode {
  return (
    <Page title="Not found">
      <Empty title="There is no page at this link">
        <Link to="/">Go to the overview</Link>
      </Empty>
    </Page>
  );
}
