import "./shell.css";

import { type ReactNode, useRef } from "react";
import { Link, Route, Routes, useLocation } from "react-router";

import { useAccess } from "../api/access";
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
        <Loaded query={access}>{() => <SignIn />}</Loaded>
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
          <Routes>
            {PAGES.map(({ path, Component }) => (
              <Route key={path} path={path} element={<Component />} />
            ))}
            <Route path="*" element={<NoSuchPage />} />
          </Routes>
        </CrashBoundary>
      </main>
    </div>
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
