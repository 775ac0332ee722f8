import { createSavedStore, createStore, useStore } from "../browser/store";

export type Theme = "light" | "dark";

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const chosen = createSavedStore<Theme | null>("localStorage", "theme", null);
const shown = createStore<Theme>("light");

function apply(): void {
  const theme = chosen.get() ?? (systemIsDark.matches ? "dark" : "light");
  // First the page, since charts read their colours from it.
  document.documentElement.dataset.theme = theme;
  shown.set(theme);
}

apply();
chosen.subscribe(apply);
systemIsDark.addEventListener("change", apply);

export const chooseTheme = chosen.set;

export function useTheme(): Theme {
  return useStore(shown);
}
