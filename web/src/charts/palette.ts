import type { Theme } from "../shell/theme";

export interface Palette {
  text: string;
  muted: string;
  line: string;
  faint: string;
  surface: string;
  accent: string;
  warning: string;
  font: string;
  series: string[];
}

const SERIES: Record<Theme, string[]> = {
  light: ["#14a896", "#5b6ee1", "#e79a2b", "#d9578a", "#3b9fdc", "#8d5fd3", "#7aa82c", "#d4603a", "#64748b", "#a3803b"],
  dark: ["#27b8a5", "#8392f5", "#eeb04f", "#ec7fa9", "#5db7ec", "#b08cf0", "#9bc653", "#ee8562", "#94a3b8", "#c7a768"],
};

export const MOST_SERIES = SERIES.light.length;

/** A canvas cannot use CSS variables, so they are read from the page. */
export function paletteOf(theme: Theme): Palette {
  const style = getComputedStyle(document.documentElement);
  const variable = (name: string): string => style.getPropertyValue(name).trim();
  return {
    text: variable("--text"),
    muted: variable("--muted"),
    line: variable("--border-strong"),
    faint: variable("--border"),
    surface: variable("--surface"),
    accent: variable("--accent-fill"),
    warning: variable("--warning-fill"),
    font: variable("--sans"),
    series: SERIES[theme],
  };
}
