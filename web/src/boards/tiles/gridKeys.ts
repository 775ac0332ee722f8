import type { KeyboardEvent } from "react";

const STEPS: Record<string, [number, number]> = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
};

/** Moves the focus among a table's buttons with the arrow keys, so that the whole table is one stop for Tab. */
export function moveInGrid(event: KeyboardEvent<HTMLTableElement>): void {
  const step = STEPS[event.key];
  const focused = event.target as HTMLElement;
  const row = focused.closest("tr");
  if (!step || !row || event.altKey || event.metaKey) return;
  event.preventDefault();
  const [down, across] = step;
  const buttonsOf = (line: HTMLElement): HTMLElement[] => [...line.querySelectorAll("button")];
  if (across !== 0) {
    const buttons = buttonsOf(row);
    buttons[buttons.indexOf(focused) + across]?.focus();
    return;
  }
  const lines = [...event.currentTarget.rows].filter((line) => line.querySelector("button"));
  const next = lines[lines.indexOf(row) + down];
  // By place on the screen, since rows differ in their empty cells.
  const { left } = focused.getBoundingClientRect();
  const distance = (button: HTMLElement): number => Math.abs(button.getBoundingClientRect().left - left);
  if (next)
    buttonsOf(next)
      .toSorted((a, b) => distance(a) - distance(b))[0]
      ?.focus();
}
