import { LogOut, Moon, Sun } from "lucide-react";
import type { ReactNode } from "react";
import { NavLink } from "react-router";

import { signOut } from "../api/access";
import type { Access } from "../api/types";
import { IconButton } from "../ui/IconButton";
import logo from "./logo.svg";
import { PAGES } from "./pages";
import { chooseTheme, useTheme } from "./theme";

export function TopBar({ access }: { access: Access }): ReactNode {
  const otherTheme = useTheme() === "dark" ? "light" : "dark";
  return (
    <header className="top-bar">
      <span className="brand">
        <img src={logo} alt="" width={20} height={20} />
        Tessera
      </span>
      <nav aria-label="Pages">
        {PAGES.map(
          ({ path, tab }) =>
            tab && (
              <NavLink key={path} to={path} end={path === "/"}>
                <tab.Icon aria-hidden />
                {tab.label}
              </NavLink>
            ),
        )}
      </nav>
      {access.access === "read" && <span className="badge">Read only</span>}
      <IconButton
        label={`Use the ${otherTheme} theme`}
        Icon={otherTheme === "dark" ? Moon : Sun}
        onClick={() => chooseTheme(otherTheme)}
      />
      {access.token_required && <IconButton label="Sign out" Icon={LogOut} onClick={signOut} />}
    </header>
  );
}
