import { LogOut, Menu, Moon, Sun } from "lucide-react";
import { type ReactNode, useState } from "react";
import { NavLink } from "react-router";

import { signOut, useIsGuest } from "../api/access";
import { linkToken } from "../api/client";
import type { Access } from "../api/types";
import { IconButton } from "../ui/IconButton";
import logo from "./logo.svg";
import { PAGES } from "./pages";
import { chooseTheme, useTheme } from "./theme";

export function TopBar({ access }: { access: Access }): ReactNode {
  const otherTheme = useTheme() === "dark" ? "light" : "dark";
  const isGuest = useIsGuest();
  const isSignedIn = linkToken === null && (access.token_required || access.name !== null);
  return (
    <header className="top-bar">
      <span className="brand">
        <img src={logo} alt="" width={20} height={20} />
        Tessera
      </span>
      {!isGuest && <Tabs access={access} />}
      {!isGuest && access.access === "read" && <span className="badge">Read only</span>}
      <IconButton
        label={`Use the ${otherTheme} theme`}
        Icon={otherTheme === "dark" ? Moon : Sun}
        onClick={() => chooseTheme(otherTheme)}
      />
      {isSignedIn && (
        <IconButton
          label={access.name === null ? "Sign out" : `Sign out ${access.name}`}
          Icon={LogOut}
          onClick={signOut}
        />
      )}
    </header>
  );
}

/** In a narrow window, they show only while the menu is open. */
function Tabs({ access }: { access: Access }): ReactNode {
  const [open, setOpen] = useState(false);
  return (
    <>
      <button className="button pages-button" aria-expanded={open} onClick={() => setOpen(!open)}>
        <Menu aria-hidden />
        Pages
      </button>
      <nav
        aria-label="Pages"
        className={open ? "open" : undefined}
        onKeyDown={({ key }) => key === "Escape" && setOpen(false)}
      >
        {PAGES.map(
          ({ path, tab, opensFor }) =>
            tab &&
            opensFor?.(access) !== false && (
              <NavLink key={path} to={path} end={path === "/"} onClick={() => setOpen(false)}>
                <tab.Icon aria-hidden />
                {tab.label}
              </NavLink>
            ),
        )}
      </nav>
    </>
  );
}
