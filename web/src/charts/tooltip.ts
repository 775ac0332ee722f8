import type { TooltipComponentOption } from "echarts";

export interface TooltipContent {
  title: string;
  lines: { name: string; value: string; colour?: string }[];
}

function element(tag: string, ...children: (string | Node)[]): HTMLElement {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** ECharts' own tooltips are strings of HTML. This one is built from text nodes, so names and values stay text. */
export function textTooltip(
  contentAt: (index: number, value: unknown) => TooltipContent | undefined,
): TooltipComponentOption {
  return {
    trigger: "axis",
    confine: true,
    transitionDuration: 0,
    formatter(params) {
      const [pointed] = [params].flat();
      const content = pointed && contentAt(pointed.dataIndex, pointed.value);
      if (!content) return "";
      const lines = content.lines.map(({ name, value, colour }) => {
        const swatch = element("i");
        swatch.style.background = colour ?? "none";
        return element("p", ...(colour ? [swatch] : []), element("span", name), element("strong", value));
      });
      const tooltip = element("div", element("strong", content.title), ...lines);
      tooltip.className = "chart-tooltip";
      tooltip.role = "tooltip";
      return tooltip;
    },
  };
}
