import { Ellipsis, type LucideIcon } from "lucide-react";
import { type KeyboardEvent, type ReactNode, useRef, useState } from "react";

export interface MenuItem {
  label: string;
  Icon: LucideIcon;
  onPick: () => void;
}

export function TileMenu({ label, items }: { label: string; items: MenuItem[] }): ReactNode {
  const [open, setOpen] = useState(false);
  const opener = useRef<HTMLButtonElement>(null);
  const close = (): void => {
    opener.current?.focus();
    setOpen(false);
  };
  const onKeyDown = (event: KeyboardEvent<HTMLElement>): void => {
    if (event.key === "Escape") close();
    if (event.key !== "ArrowDown" && event.key !== "ArrowUp") return;
    event.preventDefault();
    const buttons = [...event.currentTarget.querySelectorAll("button")];
    const at = buttons.indexOf(event.target as HTMLButtonElement) + (event.key === "ArrowDown" ? 1 : -1);
    buttons.at(at % buttons.length)?.focus();
  };
  return (
    <div
      className="board-menu"
      onBlur={({ currentTarget, relatedTarget }) => currentTarget.contains(relatedTarget) || setOpen(false)}
    >
      <button
        ref={opener}
        className="icon-button"
        aria-label={label}
        aria-haspopup="menu"
        aria-expanded={open}
        onClick={() => setOpen(!open)}
      >
        <Ellipsis aria-hidden />
      </button>
      {open && (
        // Safari gives a pressed button no focus, and the menu would close before the click.
        <div role="menu" aria-label={label} onKeyDown={onKeyDown} onMouseDown={(event) => event.preventDefault()}>
          {items.map(({ label, Icon, onPick }, index) => (
            <button
              key={index}
              role="menuitem"
              tabIndex={-1}
              autoFocus={index === 0}
              onClick={() => {
                close();
                onPick();
              }}
            >
              <Icon aria-hidden />
              <span className="ellipsis">{label}</span>
            </button>
          ))}
        </div>
      )}
    </div>
  );
}
